// The EOF state is what the Linux st driver remembers of the last boundary that the head met. It decides what a read
// at the end of the data and a write near the end of the tape do. Only this file changes it.
import type { TapeFlag } from '../../shared/device/device.js';

/** The names are stored in drive files, under the key `edge`. */
export type EofState = 'none' | 'mark' | 'warned' | 'refused' | 'last-zero' | 'end';

interface EofRules {
  /** The flag that the status shows. With `EOD`, a read is answered without asking the tape. */
  flag?: TapeFlag;
  /** The state after a record has been read. */
  readRecord: EofState;
  /** The state after a read at the end of the data, which returns 0 bytes. Without one, that read fails. */
  readAtEnd?: EofState;
  /** The state after a write that is refused outright. Without one, the write goes to the tape. */
  refusedWrite?: EofState;
  /** The state after a write that ended before the early warning. */
  wroteWithRoom: EofState;
}

// prettier-ignore
const RULES: Readonly<Record<EofState, EofRules>> = {
  // In the middle of a file, or at the start of the tape.
  none:        {              readRecord: 'none',                              wroteWithRoom: 'none' },
  // Just behind a filemark.
  mark:        {              readRecord: 'none',      readAtEnd: 'end',       wroteWithRoom: 'none' },
  // The last write passed the early warning.
  warned:      { flag: 'EOT', readRecord: 'warned',    refusedWrite: 'refused', wroteWithRoom: 'none' },
  // The last write was refused for the warning, so the next is let through.
  refused:     { flag: 'EOD', readRecord: 'refused',   readAtEnd: 'last-zero', wroteWithRoom: 'warned' },
  // At the end of the data, with one more read of 0 bytes to come.
  'last-zero': { flag: 'EOD', readRecord: 'last-zero', readAtEnd: 'end',       wroteWithRoom: 'none' },
  // At the end of the data, where every read fails.
  end:         { flag: 'EOD', readRecord: 'end',                               wroteWithRoom: 'none' },
};

/** The events that lead to the same state from any other. */
const EVENTS = {
  passedMark: 'mark',
  passedWarning: 'warned',
  spacedToEnd: 'end',
  // Any other motion, a filemark on request, an erase, and a record of the wrong size.
  leftBoundary: 'none',
} as const satisfies Record<string, EofState>;

type Step = Exclude<keyof EofRules, 'flag'>;

export const INITIAL_EOF_STATE: EofState = 'none';

export function isEofState(value: unknown): value is EofState {
  return typeof value === 'string' && Object.hasOwn(RULES, value);
}

export function eofFlag(eof: EofState): TapeFlag | undefined {
  return RULES[eof].flag;
}

/** Whether a write that ends before the early warning is taken, and leaves no boundary behind. */
export function allowsPlainWrites(eof: EofState): boolean {
  const { refusedWrite, wroteWithRoom } = RULES[eof];
  return refusedWrite === undefined && wroteWithRoom === 'none';
}

/** Makes the transition if the present state has it, and returns whether it has. */
export function stepEofState(state: { edge: EofState }, step: Step): boolean {
  const next = RULES[state.edge][step];
  if (next === undefined) return false;
  state.edge = next;
  return true;
}

export function noteEofEvent(state: { edge: EofState }, event: keyof typeof EVENTS): void {
  state.edge = EVENTS[event];
}
