import type { DriverState } from './driver-state.js';
import type { Medium } from './medium.js';

/** Where the next opener should find the head if this process dies: where it is now, or at one end of the data. */
export type Resume = 'here' | 'start' | 'end';

/** What is `durable` survives a power loss too. */
export type Durability = 'durable' | 'cached';

/** The part of a virtual drive that holds a tape and remembers the head's place. */
export interface Bay {
  /** Tells this drive from others, across processes. */
  readonly key: string;
  readonly tape: Medium | undefined;
  readonly tapeName: string | undefined;
  readonly state: DriverState;
  remember(resume: Resume, durability: Durability): Promise<void>;
  eject(): Promise<void>;
  load(): Promise<void>;
  release(): Promise<void>;
}
