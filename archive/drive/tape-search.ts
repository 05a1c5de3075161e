// How a job describes the tape that it needs to its drive.
import { TapeError } from '../../shared/system/errors.js';

export interface TapeQuestion {
  /** `read` needs the tape that is named, `write` would like that or a blank one, and `scan` takes any other. */
  action: 'write' | 'read' | 'scan';
  tape?: string | undefined;
  /** Why the tape in the drive will not do. */
  reason: string;
  /** The address of the drive, if that is a copy's. */
  drive?: string;
}

/** Each call but the first gets the error with which the last tape was refused. */
export interface TapeSearch<T> {
  /** Tries the tape in the drive. Throws `ERR_WRONG_VOLUME`, or the open's error, if another is needed. */
  take(): Promise<T>;
  /** Returns the next question, or undefined to stop asking. */
  question(refusal: TapeError): TapeQuestion | undefined;
  /** Has the changer load a tape. If this returns false, the question goes to a person or a command. */
  fetch(refusal: TapeError, question: TapeQuestion): Promise<boolean>;
  /** Whether a command that has failed is worth another question. */
  triesAnother?(question: TapeQuestion, failure: TapeError): boolean;
  /** `failure` is the error of the command that was to change the tape. */
  giveUp(refusal: TapeError, failure?: TapeError): Promise<T>;
}

export function wantedTape({ action, tape }: TapeQuestion): string {
  if (action === 'read') return `the tape ${tape}`;
  if (action === 'scan') return 'the next tape';
  return tape === undefined ? 'another tape' : `the tape ${tape}, or a blank one`;
}

export function tapeNotGiven(address: string, tape: string | undefined, reason: string): TapeError {
  const needed = tape ? `the tape ${tape}` : 'another tape';
  const next = 'load it, or set on-tape-change in the plan';
  return new TapeError('ERR_NO_TAPE', `${needed} is needed (${reason}); ${next}`, { address });
}
