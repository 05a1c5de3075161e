// What a session needs from the program that runs it, and what it reports to that program.
import type { Dialect } from '../protocol/dialects.js';
import type { Request } from '../protocol/requests.js';
import type { BufferFigures } from '../shared/device/buffer-figures.js';
import type { Changer, TapeChange } from '../shared/device/changer.js';
import type { BulkDevice, OpenFlags } from '../shared/device/device.js';
import type { Exclusion, Turn } from '../shared/device/turn.js';
import type { TapeError } from '../shared/system/errors.js';
import type { WrittenFiles } from './written-files.js';

/** The use of one open device. Its counts grow while it is open. */
export interface Transfer {
  readonly name: string;
  readonly access: OpenFlags['access'];
  readonly jobId?: string | undefined;
  bytesRead: number;
  bytesWritten: number;
  /** The last read or write that failed. */
  lastError?: TapeError;
  /** The last write of a record or a filemark that failed, or that was taken only in part. */
  lastWriteError?: TapeError | undefined;
  readonly files: WrittenFiles;
  /** Set while its session waits for a lost link: the end of the wait, in milliseconds since 1970. */
  heldUntil?: number | undefined;
  /** Returns undefined unless the device has a drive buffer. */
  readonly bufferFigures: () => BufferFigures | undefined;
}

export interface TakenTurn {
  readonly name: string;
  readonly key: string;
  readonly jobId: string | undefined;
  excludes: Exclusion;
}

export interface TurnRequest {
  access: OpenFlags['access'];
  excludes: Exclusion;
}

export type Ending = 'closed' | 'end of input' | 'reopened' | 'connection lost' | 'broken request' | 'server stopped';

/** The events of a resumable session's link. `transfer` is undefined between two opens. */
export type LinkEvent = { transfer: Transfer | undefined } & (
  | { type: 'link-lost'; reason: string; until: number }
  | { type: 'resumed'; afterMs: number }
  | { type: 'given-up'; reason: string }
);

export type SessionEvent =
  | { type: 'open'; transfer: Transfer }
  | { type: 'close'; transfer: Transfer; ending: Ending; error?: TapeError | undefined }
  | { type: 'turn'; taken: TakenTurn; isOver: boolean; ending?: Ending }
  | { type: 'change'; name: string; change: TapeChange }
  /** `isSent` is whether the notice was also sent to the peer. */
  | { type: 'notice'; text: string; isSent: boolean }
  /** `access` is set if an open or a turn was refused. */
  | { type: 'refusal'; name?: string | undefined; access?: OpenFlags['access'] | undefined; error: TapeError }
  | { type: 'failure'; request: Request['kind']; transfer: Transfer; error: TapeError }
  | LinkEvent;

/** The session, as a device or a changer sees it. */
export interface Caller {
  /** Fires when the connection is lost, for calls that could wait for ever. */
  signal: AbortSignal;
  /** Reports to the user what is being waited for. */
  onNotice: (text: string) => void;
  /** As in `WireFlags`. */
  jobId?: string | undefined;
  turn?: Turn | undefined;
}

export interface SessionHost {
  readonly dialect: Dialect;
  open: (name: string, flags: OpenFlags, caller: Caller) => Promise<BulkDevice>;
  takeTurn?: (name: string, request: TurnRequest, caller: Caller) => Promise<Turn>;
  /** The changer of the drive with that name. */
  changer?: (name: string, caller: Caller) => Promise<Changer>;
  report(event: SessionEvent): void;
}
