// The room that was left when a copy was last written, so that `status` can tell it without a drive.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { attempt } from '../../shared/system/errors.js';
import { saveNote } from './note-file.js';

export const ROOM_FILE = 'room.json';

const COUNT = z.int().nonnegative();

const ROOM = z.object({
  /** The tape that the next backup is added to. */
  tape: z.string().optional(),
  /** The free bytes on that tape, and on all the tapes that can be had. Absent if no limit is known. */
  bytesOnTape: COUNT.optional(),
  bytes: COUNT.optional(),
  /** For virtual tapes: the free bytes on their disk. */
  diskFree: COUNT.optional(),
  /** The free tapes. An unread cartridge may be blank. Without a changer, only the expired ones are known. */
  blankTapes: COUNT,
  expiredTapes: COUNT,
  unreadTapes: COUNT,
  hasChanger: z.boolean(),
});

export type Room = z.infer<typeof ROOM>;

export function saveRoom(catalog: string, room: Room): Promise<void> {
  return saveNote(join(catalog, ROOM_FILE), `${JSON.stringify(room, null, 2)}\n`);
}

/** Returns undefined for a note that is missing or damaged. The next backup writes another. */
export function readRoom(catalog: string): Room | undefined {
  return attempt(() => ROOM.parse(JSON.parse(readFileSync(join(catalog, ROOM_FILE), 'utf8'))));
}
