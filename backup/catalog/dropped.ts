// Runs that lie on tapes and are not in the catalog. A tape is recycled only if each label on it is accounted for, and
// without these notes such a run could as well be a good one whose part of the catalog has been lost.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { ignoring } from '../../shared/system/errors.js';
import { isRunId } from '../names/labels.js';
import { DROP_CAUSE } from '../records/run.js';
import { removeNote, saveNote } from './note-file.js';

const NOTE = z.object({
  /** A run is `interrupted` from its first write until it is committed. */
  cause: DROP_CAUSE,
  tapes: z.array(z.string()),
  /** The tapes that the run has filled. */
  full: z.array(z.string()).optional(),
  /** Whether the run has begun its index. If not, and the tape has an index, this note is a stale copy. */
  isAtIndex: z.boolean().optional(),
});

type DroppedRun = z.infer<typeof NOTE> & { id: string };

export class DroppedRuns {
  readonly folder: string;
  private notes: Map<string, DroppedRun> | undefined;

  constructor(catalogFolder: string) {
    this.folder = join(catalogFolder, 'dropped');
  }

  get all(): DroppedRun[] {
    return [...this.loaded.values()];
  }

  find(id: string): DroppedRun | undefined {
    return this.loaded.get(id);
  }

  async note({ id, ...note }: DroppedRun): Promise<void> {
    await saveNote(join(this.folder, id), `${JSON.stringify(note)}\n`);
    this.loaded.set(id, { id, ...note });
  }

  remove(id: string): void {
    removeNote(join(this.folder, id));
    this.loaded.delete(id);
  }

  /** Removes an emptied tape from every note. A run that is left on no tape needs no note. */
  async leaveTape(name: string): Promise<void> {
    const isOther = (tape: string): boolean => tape !== name;
    for (const run of this.all) {
      const tapes = run.tapes.filter(isOther);
      if (tapes.length === run.tapes.length) continue;
      if (tapes.length === 0) this.remove(run.id);
      else {
        await this.note({ ...run, cause: 'overwritten', isAtIndex: undefined, tapes, full: run.full?.filter(isOther) });
      }
    }
  }

  private get loaded(): Map<string, DroppedRun> {
    this.notes ??= this.readNotes();
    return this.notes;
  }

  /** Skips a note that cannot be read: that only keeps a tape from being recycled. */
  private readNotes(): Map<string, DroppedRun> {
    const notes = new Map<string, DroppedRun>();
    const ids = ignoring(['ENOENT', 'ENOTDIR', 'EACCES'], () => readdirSync(this.folder)) ?? [];
    for (const id of ids.filter(isRunId)) {
      try {
        notes.set(id, { id, ...NOTE.parse(JSON.parse(readFileSync(join(this.folder, id), 'utf8'))) });
      } catch {
        continue;
      }
    }
    return notes;
  }
}
