/** The best rate is forgotten after two periods of this length, so that it can fall too. */
const RATE_PERIOD_MS = 2000;

/** Measures a link's rate and round trip by timing each batch of bytes from its sending to its confirmation. */
export class FlightMeter {
  /** The shortest time measured. Longer ones include waiting in a queue. */
  shortestFlightMs = Infinity;
  private landedBytes = 0;
  private bestRate = 0;
  private earlierBestRate = 0;
  private periodStart: number;

  /** A sample counts for the rate only if at least `minBytes` were confirmed during it. */
  constructor(
    private readonly leastBytes = 1,
    private readonly now: () => number = () => performance.now(),
  ) {
    this.periodStart = now();
  }

  /** The best recent rate, in bytes per millisecond, or 0 until it is known. */
  get rate(): number {
    return Math.max(this.bestRate, this.earlierBestRate);
  }

  /** Call when a batch is sent. Call the returned function, with the batch's size, when it is confirmed. */
  timeFlight(): (bytes: number) => void {
    const leftAt = this.now();
    const landedBefore = this.landedBytes;
    return (bytes) => {
      this.landedBytes += bytes;
      this.noteFlight(this.landedBytes - landedBefore, this.now() - leftAt);
    };
  }

  private noteFlight(landedMeanwhile: number, flightMs: number): void {
    if (landedMeanwhile === 0 || flightMs <= 0) return;
    this.shortestFlightMs = Math.min(this.shortestFlightMs, flightMs);
    if (landedMeanwhile < this.leastBytes) return;
    if (this.now() - this.periodStart > RATE_PERIOD_MS) this.startPeriod();
    this.bestRate = Math.max(this.bestRate, landedMeanwhile / flightMs);
  }

  private startPeriod(): void {
    this.periodStart = this.now();
    this.earlierBestRate = this.bestRate;
    this.bestRate = 0;
  }
}
