// The figures behind the progress bar and the summary of `tapewire run`.
import type { BufferFigures } from '../shared/device/buffer-figures.js';

/** What has passed through a relay. Times are in milliseconds. */
export interface RelayTally {
  /** The bytes reported to the program as written, and the bytes that the server has confirmed. */
  accepted: number;
  stored: number;
  read: number;
  /** How long devices were open, how much of that the program waited for the server, and the server for its device. */
  elapsed: number;
  waited: number;
  deviceBusy: number;
  /** Whether a write met the end of a tape. */
  metEnd: boolean;
  buffer?: BufferFigures | undefined;
}

export function emptyTally(): RelayTally {
  return { accepted: 0, stored: 0, read: 0, elapsed: 0, waited: 0, deviceBusy: 0, metEnd: false };
}

/** Adds the bytes and times of one open device to a relay's tally. */
export class RelayMeter {
  private readonly opened = performance.now();
  private waits = 0;
  private waited = 0;

  /** `askBusyTime` takes one round trip, and returns the time that the server has spent on requests, if known. */
  constructor(
    private readonly tally: RelayTally,
    private readonly askBusyTime: () => Promise<number | undefined>,
  ) {}

  noteAccepted(bytes: number): void {
    this.tally.accepted += bytes;
  }

  noteStored(bytes: number): void {
    this.tally.stored += bytes;
  }

  noteRead(bytes: number): void {
    this.tally.read += bytes;
  }

  noteEndOfTape(): void {
    this.tally.metEnd = true;
  }

  /** Counts the time until `work` ends as time that the program waited for the server. */
  async timeWait<T>(work: Promise<T>): Promise<T> {
    const start = performance.now();
    this.waits++;
    try {
      return await work;
    } finally {
      this.waited += performance.now() - start;
    }
  }

  /** Runs the device's close, and adds its times to the tally. */
  async timeClose(close: () => Promise<void>): Promise<void> {
    // The query is pipelined just ahead of the close, so it costs no round trip of its own.
    const measuring = this.measureDevice().catch(() => undefined);
    const start = performance.now();
    try {
      await this.timeWait(close());
    } finally {
      const closing = performance.now() - start;
      const { busy, roundTrip } = (await measuring) ?? { busy: 0, roundTrip: closing };
      this.tally.deviceBusy += busy + Math.max(0, closing - roundTrip);
      this.tally.waited += this.waited;
      this.tally.elapsed += performance.now() - this.opened;
    }
  }

  private async measureDevice(): Promise<{ busy: number; roundTrip: number }> {
    const { waited, waits } = this;
    const start = performance.now();
    const reported = await this.askBusyTime();
    const roundTrip = performance.now() - start;
    // A stock server reports no time, so estimate it as the wait that the round trips do not explain.
    return { busy: reported ?? Math.max(0, waited - waits * roundTrip), roundTrip };
  }
}
