import type { DriverState } from './driver-state.js';
import type { Medium } from './medium.js';

/** Where the next opener should find the head if this process dies: where it is now, or at one end of the data. */
export type SavedPosition = 'here' | 'start' | 'end';

/** A `durable` save survives a power loss too. */
export type Durability = 'durable' | 'cached';

/** The part of a virtual drive that loads and ejects tapes, and saves the head's position between opens. */
export interface Loader {
  /** Identifies this drive, across processes. */
  readonly key: string;
  readonly tape: Medium | undefined;
  readonly tapeName: string | undefined;
  readonly state: DriverState;
  savePosition(position: SavedPosition, durability: Durability): Promise<void>;
  eject(): Promise<void>;
  load(): Promise<void>;
  release(): Promise<void>;
}
