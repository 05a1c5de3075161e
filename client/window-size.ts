import { usageError } from '../shared/system/errors.js';
import { GIB, MIB } from '../shared/text/sizes.js';

/** The bounds of a window that sizes itself. */
export const LEAST_WINDOW = 8 * MIB;
export const MOST_WINDOW = 64 * MIB;
/** The cap where as much memory again may be waiting for the collector: in reading, and after a full volume. */
export const MOST_COSTLY_WINDOW = 48 * MIB;
/** Until a flight has landed, the link is taken to be long. A short one corrects that at once. */
const FIRST_WINDOW = 32 * MIB;
/** The window is this many times what the link holds. Where it is itself the limit, it so grows in each round trip. */
const GAIN = 3;
/** The best rate is forgotten after two periods of this length, so that the window can shrink too. */
const RATE_PERIOD_MS = 2000;

/** Gives the window back, or refuses it. Undefined stands for a window that sizes itself. */
export function checkedWindow(bytes: number | undefined): number | undefined {
  if (bytes === undefined || (Number.isSafeInteger(bytes) && bytes > 0 && bytes <= GIB)) return bytes;
  throw usageError(`the window takes 1 byte to 1 GiB, not ${bytes}`);
}

/** How many bytes to keep in flight: a fixed number, or what the measured round trip and rate call for. */
export class WindowSize {
  private readonly fixed: number | undefined;
  private landedBytes = 0;
  /** Longer flights have stood in a queue, and a larger window would only lengthen it. */
  private shortestFlightMs = Infinity;
  /** In bytes to the millisecond. */
  private bestRate = 0;
  private earlierBestRate = 0;
  private periodStart: number;

  constructor(
    fixed: number | undefined,
    private readonly most = MOST_WINDOW,
    private readonly now: () => number = () => performance.now(),
  ) {
    this.fixed = checkedWindow(fixed);
    this.periodStart = now();
  }

  get bytes(): number {
    if (this.fixed !== undefined) return this.fixed;
    const rate = Math.max(this.bestRate, this.earlierBestRate);
    if (rate === 0) return FIRST_WINDOW;
    const wanted = Math.ceil(GAIN * rate * this.shortestFlightMs);
    return Math.min(this.most, Math.max(LEAST_WINDOW, wanted));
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
    if (this.now() - this.periodStart > RATE_PERIOD_MS) this.startPeriod();
    this.shortestFlightMs = Math.min(this.shortestFlightMs, flightMs);
    this.bestRate = Math.max(this.bestRate, landedMeanwhile / flightMs);
  }

  private startPeriod(): void {
    this.periodStart = this.now();
    this.earlierBestRate = this.bestRate;
    this.bestRate = 0;
  }
}
