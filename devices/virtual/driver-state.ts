/** What the driver met last. It decides what a read at the end of the data and a write near the end of the tape do. */
export const EDGES = ['none', 'mark', 'warned', 'refused', 'last-zero', 'end'] as const;
export type Edge = (typeof EDGES)[number];

/** What the Linux st driver remembers between opens. It counts for itself, and -1 means that it has lost count. */
export interface DriverState {
  fileNumber: number;
  blockNumber: number;
  edge: Edge;
  blockSize: number;
}

/** With a tiny fixed block size, one call is millions of blocks. They are taken this many at a time. */
export const BLOCKS_AT_ONCE = 4096;

export const AT_START = { fileNumber: 0, blockNumber: 0, edge: 'none' } as const;
export const LOST = { fileNumber: -1, blockNumber: -1, edge: 'none' } as const;

/** Moves a counter, unless it is unknown. */
export function counted(counter: number, change: number): number {
  return counter < 0 ? -1 : Math.max(-1, counter + change);
}

export function passedMarks(state: DriverState, count: number): void {
  state.fileNumber = counted(state.fileNumber, count);
  state.blockNumber = 0;
}
