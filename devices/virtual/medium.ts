// The medium interface: the stored records of one virtual tape, and a head that moves on them.
// A medium knows nothing of the driver's rules. A SIMH image and a tape in a bucket implement it.
import type { LastWrite } from '../../shared/device/changer.js';
import type { WriteOutcome } from '../../shared/device/device.js';
import type { Allocate } from '../../shared/system/buffers.js';
import type { TapeError } from '../../shared/system/errors.js';
import type { TapeSettings } from './tape-settings.js';

/** A point between two items. Records and filemarks are both items. */
export interface Point {
  /** The number of items before this point. */
  readonly item: number;
  /** The number of filemarks before this point. */
  readonly file: number;
}

/** The item in front of the head. `pass` moves the head behind it. */
export type NextItem =
  | { kind: 'end' }
  | { kind: 'mark'; pass(): void }
  | { kind: 'record'; length: number; read(): Promise<Buffer>; pass(): void }
  | { kind: 'unreadable'; error: TapeError; pass(): void };

/** A damaged item that may have swallowed filemarks, so that no count can be carried across it. */
export interface DamagedItem {
  readonly item: number;
  error(): TapeError;
}

export interface Medium {
  readonly settings: TapeSettings;
  /** As in the settings, but with the time of the latest write, also of one that has not finished. */
  readonly lastWrite: LastWrite | undefined;
  /** Why the tape counts as write-protected, and what to do, if that does not come from its own settings. */
  readonly readOnlyCause?: string | undefined;
  /** The key of the tape's lock, under which waiting openers look up its status. */
  readonly lockKey: string;
  readonly head: Point;
  /** The end of the data. */
  readonly end: Point;
  /** The tape's length as a SIMH image. */
  readonly size: number;
  /** In the order of the tape. */
  readonly damagedItems: readonly DamagedItem[];
  /** Set once records that were accepted may be lost. Every later write, sync and close fails with this error. */
  readonly failure: TapeError | undefined;

  /** The item number of the filemark that ends `file`, or the end of the data if none does. */
  endOfFile(file: number): Promise<number>;
  /** Stops at the end of the data. */
  moveTo(item: number): Promise<void>;
  bytesBeforeHead(): Promise<number>;
  peek(): Promise<NextItem>;
  /** Reads about `budget` bytes of good records, and moves past them. Stops before any other item. */
  readRun(maxLength: number, budget: number, allocate?: Allocate): Promise<Buffer[]>;

  /** Writes at the head. The records' memory is free again once the call has resolved. */
  writeRecords(records: Uint8Array[]): Promise<WriteOutcome>;
  /** Writes filemarks at the head, and returns once they and all before them are stored. */
  writeMarks(count: number): Promise<void>;
  /** Drops all that lies beyond the head, as any write to a tape does. */
  discardRest(): Promise<void>;
  /** How many more bytes are sure not to be refused for lack of space. */
  freeRoom(): number;
  /** The free bytes on the disk that the tape lies on. A bucket has no such limit. */
  diskFree?(): number | undefined;
  /**
   * For a client that acts on each answer. Resolves only if the records so far would outlive this process, and with
   * `sync` also a power loss. Their file would then be found closed.
   */
  confirmWrites(demand: { sync: boolean }): Promise<void>;
  saveSettings(settings: TapeSettings): Promise<void>;
  /** Call before a write at the head. The note is stored no later than what is written. */
  noteWrite(note: LastWrite): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** The part of a medium that only looks. */
export type TapeView = Pick<
  Medium,
  'end' | 'damagedItems' | 'endOfFile' | 'moveTo' | 'bytesBeforeHead' | 'peek' | 'close'
>;

export function isAtEnd({ head, end }: Medium): boolean {
  return head.item === end.item;
}

export async function startOfFile(tape: TapeView, file: number): Promise<number> {
  return file === 0 ? 0 : (await tape.endOfFile(file - 1)) + 1;
}
