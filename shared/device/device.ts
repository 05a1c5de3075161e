/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />
import type { Allocate } from '../system/buffers.js';
import { hasCode, TapeError } from '../system/errors.js';
import type { BufferFigures } from './buffer-figures.js';
import type { DriveHealth } from './health.js';

export const MAX_RECORD_BYTES = 2 ** 24 - 1;
/** A real drive pads each record to a page, so a batch of tiny ones must stay short. */
export const MAX_BATCH_RECORDS = 256;

/** Named as in `mt`. docs/library.md says where each leaves the head. */
export type TapeOperation =
  | 'weof'
  | 'weofi'
  | 'fsf'
  | 'bsf'
  | 'fsr'
  | 'bsr'
  | 'fsfm'
  | 'bsfm'
  | 'rewind'
  | 'offline'
  | 'nop'
  | 'retension'
  | 'eod'
  | 'erase'
  | 'seek'
  | 'load'
  | 'unload'
  | 'lock'
  | 'unlock'
  | 'setblk'
  | 'setdensity'
  | 'setdrvbuffer'
  | 'compression'
  | 'fss'
  | 'bss'
  | 'wsm'
  | 'setpart'
  | 'mkpart'
  | 'reset';

export type TapeFlag = 'BOT' | 'EOF' | 'EOD' | 'EOT' | 'SM' | 'WR_PROT' | 'ONLINE' | 'DR_OPEN' | 'IM_REP_EN' | 'CLN';

export interface TapeStatus {
  /** Counted from 0; -1 when the drive does not know. */
  fileNumber: number;
  /** Within the file, counted from 0; -1 when the drive does not know. */
  blockNumber: number;
  /** 0 means records of any size. */
  blockSize: number;
  density: number;
  driveType: number;
  partition: number;
  softErrors: number;
  flags: TapeFlag[];
}

export type Whence = 'start' | 'current' | 'end';

export interface OpenFlags {
  access: 'read' | 'write' | 'read-write';
  create?: boolean;
  truncate?: boolean;
  append?: boolean;
  exclusive?: boolean;
  /** Opens a drive that holds no tape, to ask for its status or load one. */
  nonBlocking?: boolean;
  /** Leaves the head where it is on closing, whichever name of the drive was opened. Stock servers cannot. */
  noRewind?: boolean;
  /** Says that a failed close will be reported, so that a drive buffer or a bucket may answer records early. */
  awaitsClose?: boolean;
  /** A write succeeds only once its record is stored. A real drive cannot promise that, and refuses the open. */
  sync?: boolean | undefined;
  /** Writes a draft of a plain file. It takes the file's place at a `weof`, and a close without one discards it. */
  replace?: boolean | undefined;
  /** Says that each write follows the last, with no seek between. It is not sent to a server. */
  inOrder?: boolean | undefined;
  /** Lets a write destroy backups. Only a job that has named them, or found them expired, sets it. */
  overwrite?: boolean | undefined;
  /** Set by the drive's own side while a job waits for a tape: the tape may be erased, but takes no records. */
  takesNoRecords?: boolean | undefined;
}

/** A tape drive or a file, local or remote. */
export interface Device extends AsyncDisposable {
  /** The next record, of at most `size` bytes. Empty at a filemark and at the end of a file. */
  read(size: number): Promise<Buffer>;
  /** Writes one record and gives the number of bytes taken. A full tape rejects with `ENOSPC`. */
  write(record: Uint8Array): Promise<number>;
  /** Rejects with `ENOTTY` on a plain file. */
  operate(operation: TapeOperation, count?: number): Promise<void>;
  /** Rejects with `ENOTTY` on a plain file. */
  status(): Promise<TapeStatus>;
  /** The number that the `seek` operation takes; on a plain file, the byte offset. */
  tell(): Promise<number>;
  /** Moves within a plain file and gives the new offset. A tape stays where it is and gives 0. */
  seek(offset: number, whence?: Whence): Promise<number>;
  /** Resolves only when all that was written is stored. */
  close(): Promise<void>;
}

/** How a run of writes went: `stored` whole records, then `partial` bytes of the next, which `error` explains. */
export interface WriteOutcome {
  stored: number;
  partial?: number;
  error?: TapeError;
  /** A stock server took a later record all the same, so the medium no longer holds a prefix. */
  gap?: boolean;
}

/** Hands out records as a drive is ready for them, in batches of at most `MAX_BATCH_RECORDS`. */
export interface BatchSource {
  /** Undefined if there is nothing to write just now. */
  next(): Uint8Array[] | undefined;
  /** Called in order, for each batch that has been taken whole. */
  stored(batch: Uint8Array[]): void;
}

/** What our own loops need from a device, beyond what users see, to keep many records in flight. */
export interface BulkDevice extends Device {
  /** Whether `writeMany` and `readAhead` may be called again before they have answered. */
  readonly pipelined: boolean;
  /** Whether any call may be made before the earlier ones have answered. They run in order. */
  readonly takesCallsAhead?: boolean | undefined;
  /** Whether it is a drive of this machine, real or virtual. */
  readonly isDrive?: boolean | undefined;
  /** Whether it lies behind a stock rmt, which cannot read ahead on a tape. */
  readonly isStock?: boolean | undefined;
  /** The names of the locks that it has on this machine, as those who wait for them know them. */
  readonly lockKeys?: string[] | undefined;
  /** Takes the record whole, if that needs no wait. A lock-step client feels every `await` between it and its reply. */
  writeAtOnce?(record: Uint8Array): boolean;
  /** The next record, if it is at hand. */
  readAtOnce?(size: number): Buffer | undefined;
  /** Writes in order and stops at the first record that is not taken whole. */
  writeMany(records: Uint8Array[]): Promise<WriteOutcome>;
  /** Writes until the source has no more, with the next batch always on its way. Gives the refusal, if there is one. */
  writeBatches?(source: BatchSource): Promise<TapeError | undefined>;
  /**
   * About `budget` bytes of the records that plain reads would give next. It passes no filemark and no error.
   * The device may call `allocate` once for their memory, and must not use that after it has answered.
   */
  readAhead(size: number, budget: number, allocate?: Allocate): Promise<Buffer[]>;
  /** Takes back the last records that `readAhead` gave. */
  unread(records: number, bytes: number): Promise<void>;
  /** Gives a reservation: how many of the next `wanted` bytes are sure to be taken. On the wire it is `promise`. */
  reserveRoom(wanted: number): Promise<number>;
  /** How many bytes are sure to fit before the early warning. It rejects if it learns that a write has failed. */
  sureRoom?(): Promise<number>;
  bufferFigures?(): BufferFigures;
  /** The name of a virtual tape, or the barcode of a cartridge in a library. Any other cartridge has none. */
  tapeName(): Promise<string | undefined>;
  /**
   * The id of a virtual tape, which is empty if it has none yet. Such a tape takes `offered`, if it is open for writing.
   * A cartridge has its id only in its labels.
   */
  tapeId(offered?: string): Promise<string | undefined>;
  /** Empty for a device that offers nothing. */
  health(): Promise<DriveHealth>;
}

export function endOfTape(): TapeError {
  return new TapeError('ENOSPC', 'the tape is full; go on with another tape');
}

/** To a stock program this must look like the end of the tape, so on the wire only its words tell the two apart. */
export function diskFull(): TapeError {
  return new TapeError('ENOSPC', 'the disk under the tape is full; free some space');
}

export function isDiskFullError({ code, reason }: TapeError): boolean {
  return code === 'ENOSPC' && reason.startsWith(diskFull().reason);
}

/** To a job it is an empty drive, into which it may load a tape of its own. */
export function holdsForeignTape(): TapeError {
  const next = 'load one of yours, or ask the server\'s owner to share it with "shared-tapes"';
  return new TapeError('ENOMEDIUM', `the drive holds another user's tape; ${next}`);
}

export function isForeignTapeError({ code, reason }: TapeError): boolean {
  return code === 'ENOMEDIUM' && reason.startsWith(holdsForeignTape().reason);
}

/** The drive's status, or undefined for a plain file. */
export async function tapeStatusOf(device: Device): Promise<TapeStatus | undefined> {
  try {
    return await device.status();
  } catch (error) {
    if (hasCode(error, 'ENOTTY')) return undefined;
    throw error;
  }
}
