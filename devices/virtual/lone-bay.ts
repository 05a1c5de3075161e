import type { Bay } from './bay.js';
import { AT_START, type DriverState } from './driver-state.js';
import type { Medium } from './medium.js';

/** Holds a tape that is opened by its own address. No drive remembers a place, so each open starts at the beginning. */
export class LoneBay implements Bay {
  readonly state: DriverState = { ...AT_START, blockSize: 0 };

  /** `openAgain` serves a load that follows an eject. */
  constructor(
    readonly key: string,
    readonly tapeName: string,
    public tape: Medium | undefined,
    private readonly openAgain: () => Promise<Medium>,
  ) {}

  async remember(): Promise<void> {
    // Nothing outlives the open.
  }

  async eject(): Promise<void> {
    const { tape } = this;
    this.tape = undefined;
    await tape?.close();
  }

  async load(): Promise<void> {
    this.tape = await this.openAgain();
  }

  release(): Promise<void> {
    return this.eject();
  }
}
