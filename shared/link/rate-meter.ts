/** The best rate is forgotten after two periods of this length, so that it can fall too. */
const RATE_PERIOD_MS = 2000;

/** Measures a link's rate and round trip by timing each batch of bytes from its sending to its confirmation. */
export class RateMeter {
  /** The shortest time measured. Longer ones include waiting in a queue. */
  minRoundTripMs = Infinity;
  private confirmedBytes = 0;
  private bestRate = 0;
  private earlierBestRate = 0;
  private periodStart: number;

  /** A sample counts for the rate only if at least `minBytes` were confirmed during it. */
  constructor(
    private readonly minBytes = 1,
    private readonly now: () => number = () => performance.now(),
  ) {
    this.periodStart = now();
  }

  /** The best recent rate, in bytes per millisecond, or 0 until it is known. */
  get rate(): number {
    return Math.max(this.bestRate, this.earlierBestRate);
  }

  /** Call when a batch is sent. Call the returned function, with the batch's size, when it is confirmed. */
  startTiming(): (bytes: number) => void {
    const sentAt = this.now();
    const confirmedBefore = this.confirmedBytes;
    return (bytes) => {
      this.confirmedBytes += bytes;
      this.noteSample(this.confirmedBytes - confirmedBefore, this.now() - sentAt);
    };
  }

  private noteSample(confirmedMeanwhile: number, elapsedMs: number): void {
    if (confirmedMeanwhile === 0 || elapsedMs <= 0) return;
    this.minRoundTripMs = Math.min(this.minRoundTripMs, elapsedMs);
    if (confirmedMeanwhile < this.minBytes) return;
    if (this.now() - this.periodStart > RATE_PERIOD_MS) this.startPeriod();
    this.bestRate = Math.max(this.bestRate, confirmedMeanwhile / elapsedMs);
  }

  private startPeriod(): void {
    this.periodStart = this.now();
    this.earlierBestRate = this.bestRate;
    this.bestRate = 0;
  }
}
