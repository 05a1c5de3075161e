import { FIRST_EDGE, noteArrival, type Edge } from './edge.js';

/** What the Linux st driver remembers between opens. It counts for itself, and may lose count. */
export interface DriverState {
  fileNumber: number;
  blockNumber: number;
  /** Changed only through edge.ts. */
  readonly edge: Edge;
  blockSize: number;
}

/** A file or block number that the driver does not know. */
export const UNKNOWN = -1;

/** With a tiny fixed block size, one call is millions of blocks. They are taken this many at a time. */
export const BLOCKS_AT_ONCE = 4096;

export const AT_START = { fileNumber: 0, blockNumber: 0, edge: FIRST_EDGE } as const;

export function returnedToStart(state: DriverState): void {
  state.fileNumber = 0;
  state.blockNumber = 0;
  noteArrival(state, 'leftBoundary');
}

export function lostCount(state: DriverState): void {
  state.fileNumber = UNKNOWN;
  state.blockNumber = UNKNOWN;
  noteArrival(state, 'leftBoundary');
}

/** Moves a counter, unless it is unknown. */
export function movedBy(counter: number, change: number): number {
  return counter === UNKNOWN ? UNKNOWN : Math.max(UNKNOWN, counter + change);
}

export function passedMarks(state: DriverState, count: number): void {
  state.fileNumber = movedBy(state.fileNumber, count);
  state.blockNumber = 0;
}
