/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />
import type { Allocate } from '../system/buffers.js';
import { hasCode, TapeError } from '../system/errors.js';
import type { BufferFigures } from './buffer-figures.js';
import type { TapeNotes } from './changer.js';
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
  /** A size of 0 means variable records. */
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
  /** Opens an empty drive, to ask for its status or load a tape. */
  nonBlocking?: boolean;
  /** Leaves the head where it is on closing, whichever name of the drive was opened. Stock servers cannot. */
  noRewind?: boolean;
  /** Says that a failed close will be reported, so that a drive buffer or a bucket may answer records early. */
  awaitsClose?: boolean;
  /** A write succeeds only once its record is stored. A real drive cannot promise that, and refuses the open. */
  sync?: boolean | undefined;
  /** Writes a draft of a plain file. The draft replaces the file at a `weof`, and a close without one discards it. */
  replace?: boolean | undefined;
  /** Says that each write follows the last, with no seek between. This flag is not sent to a server. */
  inOrder?: boolean | undefined;
  /** Lets a write destroy backups. Only a job that has named them, or found them expired, sets it. */
  overwrite?: boolean | undefined;
  /** Set where the drive is, while another job waits for a tape: the tape may be erased, but takes no records. */
  takesNoRecords?: boolean | undefined;
}

/** A tape drive or a file, local or remote. */
export interface Device extends AsyncDisposable {
  /** Returns the next record, of at most `size` bytes. The buffer is empty at a filemark and at the end of a file. */
  read(size: number): Promise<Buffer>;
  /** Writes one record and returns the number of bytes taken. A full tape rejects with `ENOSPC`. */
  write(record: Uint8Array): Promise<number>;
  /** Rejects with `ENOTTY` on a plain file. */
  operate(operation: TapeOperation, count?: number): Promise<void>;
  /** Rejects with `ENOTTY` on a plain file. */
  status(): Promise<TapeStatus>;
  /** Returns the block number that the `seek` operation takes; on a plain file, the byte offset. */
  tell(): Promise<number>;
  /** Moves within a plain file and returns the new offset. A tape stays where it is and returns 0. */
  seek(offset: number, whence?: Whence): Promise<number>;
  /** Resolves only when all that was written is stored. */
  close(): Promise<void>;
}

/** The result of several writes: `stored` whole records, then `partial` bytes of the next, which `error` explains. */
export interface WriteOutcome {
  stored: number;
  partial?: number;
  error?: TapeError;
  /** Set if a stock server took a later record all the same, so that the medium no longer contains a prefix. */
  gap?: boolean;
}

/** Hands out records as a drive is ready for them, in batches of at most `MAX_BATCH_RECORDS`. */
export interface BatchSource {
  /** Returns undefined if there is nothing to write just now. */
  next(): Uint8Array[] | undefined;
  /** Called in order, for each batch that has been taken whole. */
  stored(batch: Uint8Array[]): void;
}

/** What our own loops need from a device, beyond what users see, to keep many records in flight. */
export interface BulkDevice extends Device {
  /** Whether `writeMany` and `readAhead` may be called again before they have answered. */
  readonly pipelined: boolean;
  /** Whether any call may be made before the earlier ones have answered. The calls run in order. */
  readonly takesCallsAhead?: boolean | undefined;
  /** Whether the device is a drive of this machine, real or virtual. */
  readonly isDrive?: boolean | undefined;
  /** Whether the device is behind a stock rmt, which cannot read ahead on a tape. */
  readonly isStock?: boolean | undefined;
  /** The keys of the device's locks on this machine, under which waiting openers look up its status. */
  readonly lockKeys?: string[] | undefined;
  /** Takes the record whole, if that needs no wait. A lock-step client feels every `await` between it and its reply. */
  writeAtOnce?(record: Uint8Array): boolean;
  /** Returns the next record, if that needs no wait. */
  readAtOnce?(size: number): Buffer | undefined;
  /** Writes in order and stops at the first record that is not taken whole. */
  writeMany(records: Uint8Array[]): Promise<WriteOutcome>;
  /** Writes until the source is empty, with the next batch always on its way. Returns the error that stopped it. */
  writeBatches?(source: BatchSource): Promise<TapeError | undefined>;
  /**
   * Returns about `budget` bytes of the records that plain reads would return next. Stops before a filemark or error.
   * The device may call `allocate` once for their memory, and must not use that after it has answered.
   */
  readAhead(size: number, budget: number, allocate?: Allocate): Promise<Buffer[]>;
  /** Moves back over the last records that `readAhead` returned. */
  unread(records: number, bytes: number): Promise<void>;
  /** Reserves room, and returns how many of the next `wanted` bytes are sure to be taken. On the wire: `promise`. */
  reserveRoom(wanted: number): Promise<number>;
  /** Returns how many bytes are sure to fit before the early warning. Rejects if an earlier write has failed. */
  guaranteedRoom?(): Promise<number>;
  bufferFigures?(): BufferFigures;
  /** The name of a virtual tape, or the barcode of a cartridge in a library. Any other cartridge has none. */
  tapeName(): Promise<string | undefined>;
  /**
   * Returns a virtual tape's id, or '' if it has none yet. Such a tape takes `offered`, if it is open for writing.
   * A cartridge has its id only in its labels.
   */
  tapeId(offered?: string): Promise<string | undefined>;
  /** For a drive of this machine. Returns undefined if it cannot tell which tape it has. */
  tapeNotes?(): Promise<TapeNotes | undefined>;
  /** Returns an empty object for a device that reports nothing. */
  health(): Promise<DriveHealth>;
}

export function endOfTape(): TapeError {
  return new TapeError('ENOSPC', 'the tape is full; go on with another tape');
}

/** To a stock program a full disk must look like the end of the tape, so on the wire only the message differs. */
export function diskFull(): TapeError {
  return new TapeError('ENOSPC', 'the disk under the tape is full; free some space');
}

export function isDiskFullError({ code, reason }: TapeError): boolean {
  return code === 'ENOSPC' && reason.startsWith(diskFull().reason);
}

/** The code is that of an empty drive, so that a job may load a tape of its own. */
export function foreignTapeError(): TapeError {
  const next = 'load one of yours, or ask the server\'s owner to share it with "shared-tapes"';
  return new TapeError('ENOMEDIUM', `the drive holds another user's tape; ${next}`);
}

export function isForeignTapeError({ code, reason }: TapeError): boolean {
  return code === 'ENOMEDIUM' && reason.startsWith(foreignTapeError().reason);
}

/** Returns the drive's status, or undefined for a plain file. */
export async function tapeStatusOf(device: Device): Promise<TapeStatus | undefined> {
  try {
    return await device.status();
  } catch (error) {
    if (hasCode(error, 'ENOTTY')) return undefined;
    throw error;
  }
}
