import type { CartridgeWitness } from '../real/cartridge-watch.js';
import type { LoadedCartridge, RobotChanger } from './robot-changer.js';

/** The barcode of a drive's cartridge. The robot is asked only once, since the drive refuses any other cartridge. */
export class LoadedBarcode implements CartridgeWitness {
  private isOpen = false;
  private isHeld = false;
  /** The robot's first answer since the open. */
  private first: LoadedCartridge | undefined;

  constructor(private readonly changer: Pick<RobotChanger, 'loaded'>) {}

  /** Call once the drive is open. Only a drive that has been waited for is sure to have its cartridge. */
  noteOpen({ isReady }: { isReady: boolean }): void {
    this.isOpen = true;
    this.isHeld = isReady;
  }

  /** Call before the drive may eject its cartridge. From then on, the robot is asked every time. */
  release(): void {
    this.isHeld = false;
  }

  async get(ifNotKnown?: string): Promise<string | undefined> {
    const loaded = (this.isHeld ? this.first : undefined) ?? (await this.changer.loaded());
    if (this.isOpen && loaded?.isThere) this.first ??= loaded;
    return loaded ? loaded.barcode : ifNotKnown;
  }

  async remember(): Promise<void> {
    await this.get();
  }

  /** A robot that is out of order moves nothing. */
  async hasLeft(): Promise<boolean> {
    const { first } = this;
    const now = first && (await this.changer.loaded());
    return now !== undefined && (!now.isThere || now.barcode !== first?.barcode);
  }
}
