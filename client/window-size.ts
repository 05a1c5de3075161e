import { RateMeter } from '../shared/link/rate-meter.js';
import { usageError } from '../shared/system/errors.js';
import { GIB, MIB, bytesOf, type Size } from '../shared/text/sizes.js';

/** The bounds of a window that sizes itself. */
export const MIN_WINDOW = 8 * MIB;
export const MAX_WINDOW = 64 * MIB;
/** The cap where as much memory again may be waiting for the garbage collector: in reading, and after a full volume. */
export const MAX_COSTLY_WINDOW = 48 * MIB;
/** Until the first batch is confirmed, the link is assumed to be long. A short link corrects that at once. */
const FIRST_WINDOW = 32 * MIB;
/**
 * The window is this many times the bandwidth-delay product. A window that is itself the limit then grows with each
 * round trip, and it covers the time for which one new or lossy connection delays the data of the others.
 */
const GAIN = 6;

/** Returns the size, or throws if it is out of range. No size means a window that sizes itself. */
export function checkedWindow(size: Size | undefined): number | undefined {
  const bytes = bytesOf(size, 'window');
  if (bytes === undefined || (Number.isSafeInteger(bytes) && bytes > 0 && bytes <= GIB)) return bytes;
  throw usageError(`the window takes 1 byte to 1 GiB, not ${size}`);
}

/** How many bytes to keep in flight: a fixed number, or what the measured round trip and rate call for. */
export class WindowSize {
  private readonly fixed: number | undefined;
  private readonly meter: RateMeter;

  constructor(
    fixed: Size | undefined,
    private readonly maxBytes = MAX_WINDOW,
    now?: () => number,
  ) {
    this.fixed = checkedWindow(fixed);
    this.meter = new RateMeter(1, now);
  }

  get bytes(): number {
    if (this.fixed !== undefined) return this.fixed;
    const { rate, minRoundTripMs } = this.meter;
    if (rate === 0) return FIRST_WINDOW;
    return Math.min(this.maxBytes, Math.max(MIN_WINDOW, Math.ceil(GAIN * rate * minRoundTripMs)));
  }

  /** As `RateMeter.startTiming`. */
  startTiming(): (bytes: number) => void {
    return this.meter.startTiming();
  }
}
