// The edge is what the Linux st driver remembers of the last boundary that the head met. It decides what a read at
// the end of the data and a write near the end of the tape do. Only this file changes it.
import type { TapeFlag } from '../../shared/device/device.js';

/** These names stand in drive files. */
export type Edge = 'none' | 'mark' | 'warned' | 'refused' | 'last-zero' | 'end';

interface EdgeRules {
  /** What the status shows. With `EOD`, a read is answered without asking the tape. */
  flag?: TapeFlag;
  /** The edge after a record has been read. */
  readRecord: Edge;
  /** The edge after a read at the end of the data, which gives 0 bytes. Without one, that read fails. */
  readAtEnd?: Edge;
  /** The edge after a write that is refused outright. Without one, the write goes to the tape. */
  refusedWrite?: Edge;
  /** The edge after a write that ended before the early warning. */
  wroteWithRoom: Edge;
}

// prettier-ignore
const RULES: Readonly<Record<Edge, EdgeRules>> = {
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

/** The events that lead to the same edge from any other. */
const ARRIVALS = {
  passedMark: 'mark',
  passedWarning: 'warned',
  spacedToEnd: 'end',
  // Any other motion, a filemark on request, an erase, and a record of the wrong size.
  leftBoundary: 'none',
} as const satisfies Record<string, Edge>;

type Step = Exclude<keyof EdgeRules, 'flag'>;

export const FIRST_EDGE: Edge = 'none';

export function isEdge(value: unknown): value is Edge {
  return typeof value === 'string' && Object.hasOwn(RULES, value);
}

export function edgeFlag(edge: Edge): TapeFlag | undefined {
  return RULES[edge].flag;
}

/** Whether a write that ends before the early warning is taken, and leaves no boundary behind. */
export function allowsPlainWrites(edge: Edge): boolean {
  const { refusedWrite, wroteWithRoom } = RULES[edge];
  return refusedWrite === undefined && wroteWithRoom === 'none';
}

/** Takes the step if the present edge has it, and says whether it has. */
export function stepEdge(state: { edge: Edge }, step: Step): boolean {
  const next = RULES[state.edge][step];
  if (next === undefined) return false;
  state.edge = next;
  return true;
}

export function noteArrival(state: { edge: Edge }, event: keyof typeof ARRIVALS): void {
  state.edge = ARRIVALS[event];
}
