import type { LoadedCartridge, RobotChanger } from './robot-changer.js';

/** The barcode of a drive's cartridge. The robot is asked only once while that cartridge cannot leave the drive. */
export class LoadedBarcode {
  private isHeld = false;
  private known: LoadedCartridge | undefined;

  constructor(private readonly changer: RobotChanger) {}

  /** Call once the drive is open and ready. Nobody else can eject its cartridge then. */
  hold(): void {
    this.isHeld = true;
  }

  /** Call before the drive may eject its cartridge. From then on, the robot is asked every time. */
  release(): void {
    this.isHeld = false;
    this.known = undefined;
  }

  async get(ifNotKnown?: string): Promise<string | undefined> {
    const loaded = this.known ?? (await this.changer.loaded());
    if (this.isHeld && loaded?.isThere) this.known = loaded;
    return loaded ? loaded.barcode : ifNotKnown;
  }
}
