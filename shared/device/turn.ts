// A turn is a job's right to a drive, from its first open to its last. The drive may be closed in between.
import { TapeError } from '../system/errors.js';

/** Whom a turn keeps out: other turns, those who write records too, or everybody. */
export const EXCLUSIONS = ['turns', 'writers', 'all'] as const;
export type Exclusion = (typeof EXCLUSIONS)[number];

export interface Turn {
  /** Identifies this drive's turn, across processes. */
  readonly key: string;
  exclude(whom: Exclusion): Promise<void>;
  /** Ends the turn, and never throws. */
  end(): Promise<void>;
}

export function noTurns(): TapeError {
  return new TapeError('ENOTSUP', 'there are no turns at this device');
}
