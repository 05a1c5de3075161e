// What a session needs from the program that runs it, and what it tells that program.
import type { Dialect } from '../protocol/dialects.js';
import type { Request } from '../protocol/requests.js';
import type { BulkDevice, OpenFlags } from '../shared/device/device.js';
import type { TapeError } from '../shared/system/errors.js';

/** One open device. Its counts grow while it is open. */
export interface Transfer {
  readonly name: string;
  readonly access: OpenFlags['access'];
  bytesRead: number;
  bytesWritten: number;
  /** The last read or write that failed. */
  lastError?: TapeError;
}

export type Ending = 'closed' | 'end of input' | 'reopened' | 'connection lost' | 'broken request' | 'server stopped';

export type SessionEvent =
  | { type: 'open'; transfer: Transfer }
  | { type: 'close'; transfer: Transfer; ending: Ending; error?: TapeError | undefined }
  | { type: 'refusal'; name?: string | undefined; error: TapeError }
  | { type: 'failure'; request: Request['kind']; transfer: Transfer; error: TapeError };

export interface SessionHost {
  readonly dialect: Dialect;
  /** `signal` fires when the connection is lost, for opens and reads that could wait for ever. */
  open(name: string, flags: OpenFlags, signal: AbortSignal): Promise<BulkDevice>;
  report(event: SessionEvent): void;
}
