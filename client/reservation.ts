import type { BulkDevice } from '../shared/device/device.js';
import type { WriteWindow } from './write-window.js';

/** A reservation is renewed once this share of it is used, so that the answer comes long before it runs out. */
const SHARE_BEFORE_RENEWAL = 1 / 8;
const WINDOWS_TO_RESERVE = 4;

/** The room on the medium that the device has set aside for the next records of a window. */
export class Reservation {
  /** Both are values of the window's count of bytes added. */
  private endsAt = 0;
  private renewAt = 0;
  private renewal: Promise<void> | undefined;

  constructor(
    private readonly device: Pick<BulkDevice, 'reserveRoom'>,
    private readonly window: WriteWindow,
  ) {}

  /** The bytes of it that are not yet used. */
  get left(): number {
    return Math.max(0, this.endsAt - this.window.added);
  }

  renewIfDue(): void {
    if (this.window.added >= this.renewAt) this.renew();
  }

  /** Asks, and does not wait. The answer counts from the writes that went before the question. */
  renew(): void {
    this.window.flush();
    const from = this.window.added;
    this.renewAt = from + Math.max(0, this.endsAt - from) * SHARE_BEFORE_RENEWAL;
    const grant = (room: number): void => {
      this.endsAt = from + room;
    };
    this.renewal = this.device.reserveRoom(WINDOWS_TO_RESERVE * this.window.bytes).then(grant, () => grant(0));
  }

  async awaitRenewal(): Promise<void> {
    await this.renewal;
  }

  /** Call before the head moves by any other means than the window: the room was measured from where it stood. */
  async giveUp(): Promise<void> {
    await this.renewal;
    this.endsAt = 0;
  }
}
