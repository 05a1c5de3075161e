/** The best rate is forgotten after two periods of this length, so that it can fall too. */
const RATE_PERIOD_MS = 2000;

/** Measures a link by its flights: bytes that are sent together, and land when the peer has confirmed them. */
export class FlightMeter {
  /** The round trip. Longer flights have stood in a queue. */
  shortestFlightMs = Infinity;
  private landedBytes = 0;
  private bestRate = 0;
  private earlierBestRate = 0;
  private periodStart: number;

  /** Less than `leastBytes` in the time of a flight tells nothing of the rate. */
  constructor(
    private readonly leastBytes = 1,
    private readonly now: () => number = () => performance.now(),
  ) {
    this.periodStart = now();
  }

  /** The best of late, in bytes to the millisecond. It is 0 until it is known. */
  get rate(): number {
    return Math.max(this.bestRate, this.earlierBestRate);
  }

  /** Call as a flight leaves. Call the result, with the bytes that the flight has moved, as it lands. */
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
