import type { BulkDevice } from '../shared/device/device.js';
import type { WriteWindow } from './write-window.js';

/** A promise is renewed once this share of it is used, so that the reply comes long before the room runs out. */
const SHARE_BEFORE_RENEWAL = 1 / 8;
const WINDOWS_TO_ASK_FOR = 4;

/** The room on the medium that the device has promised for the next records of a window. */
export class RoomPromise {
  /** `endsAt` and `renewAt` are values of `window.added`. */
  private endsAt = 0;
  private renewAt = 0;
  private renewal: Promise<void> | undefined;

  constructor(
    private readonly device: Pick<BulkDevice, 'reserveRoom'>,
    private readonly window: WriteWindow,
  ) {}

  /** The promised bytes that are not yet used. */
  get left(): number {
    return Math.max(0, this.endsAt - this.window.added);
  }

  renewIfDue(): void {
    if (this.window.added >= this.renewAt) this.renew();
  }

  /** Asks for a new promise without waiting. The room counts from the writes that were sent before the request. */
  renew(): void {
    this.window.flush();
    const from = this.window.added;
    this.renewAt = from + Math.max(0, this.endsAt - from) * SHARE_BEFORE_RENEWAL;
    const grant = (room: number): void => {
      this.endsAt = from + room;
    };
    this.renewal = this.device.reserveRoom(WINDOWS_TO_ASK_FOR * this.window.bytes).then(grant, () => grant(0));
  }

  async awaitRenewal(): Promise<void> {
    await this.renewal;
  }

  /** Call before anything but the window moves the head, since the room was measured from the old position. */
  async discard(): Promise<void> {
    await this.renewal;
    this.endsAt = 0;
  }
}
