import type { Loader } from './loader.js';
import { AT_START, type DriverState } from './driver-state.js';
import type { Medium } from './medium.js';

/** The loader for a tape that is opened by its own address. No position is saved, so each open starts at BOT. */
export class SingleTapeLoader implements Loader {
  readonly state: DriverState = { ...AT_START, blockSize: 0 };

  /** `openAgain` serves a load that follows an eject. */
  constructor(
    readonly key: string,
    readonly tapeName: string,
    public tape: Medium | undefined,
    private readonly openAgain: () => Promise<Medium>,
  ) {}

  async savePosition(): Promise<void> {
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
