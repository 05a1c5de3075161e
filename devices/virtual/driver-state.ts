import { INITIAL_EOF_STATE, noteEofEvent, type EofState } from './eof-state.js';

/** What the Linux st driver remembers between opens. The driver counts for itself, and may lose count. */
export interface DriverState {
  fileNumber: number;
  blockNumber: number;
  /** The EOF state, under the key that drive files use for it. Only eof-state.ts changes it. */
  readonly edge: EofState;
  blockSize: number;
}

/** A file or block number that the driver does not know. */
export const UNKNOWN = -1;

/** With a tiny fixed block size, one call is millions of blocks, which are processed this many at a time. */
export const BLOCKS_AT_ONCE = 4096;

export const AT_START = { fileNumber: 0, blockNumber: 0, edge: INITIAL_EOF_STATE } as const;

export function returnedToStart(state: DriverState): void {
  state.fileNumber = 0;
  state.blockNumber = 0;
  noteEofEvent(state, 'leftBoundary');
}

export function lostCount(state: DriverState): void {
  state.fileNumber = UNKNOWN;
  state.blockNumber = UNKNOWN;
  noteEofEvent(state, 'leftBoundary');
}

/** Moves a counter, unless it is unknown. */
export function movedBy(counter: number, change: number): number {
  return counter === UNKNOWN ? UNKNOWN : Math.max(UNKNOWN, counter + change);
}

export function passedMarks(state: DriverState, count: number): void {
  state.fileNumber = movedBy(state.fileNumber, count);
  state.blockNumber = 0;
}
