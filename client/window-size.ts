import { FlightMeter } from '../shared/link/flight-meter.js';
import { usageError } from '../shared/system/errors.js';
import { GIB, MIB } from '../shared/text/sizes.js';

/** The bounds of a window that sizes itself. */
export const LEAST_WINDOW = 8 * MIB;
export const MOST_WINDOW = 64 * MIB;
/** The cap where as much memory again may be waiting for the collector: in reading, and after a full volume. */
export const MOST_COSTLY_WINDOW = 48 * MIB;
/** Until a flight has landed, the link is taken to be long. A short one corrects that at once. */
const FIRST_WINDOW = 32 * MIB;
/**
 * The window is this many times what the link holds. Where it is itself the limit, it so grows in each round trip, and
 * it outlasts the round trips for which one new or lossy connection holds up what the others have delivered.
 */
const GAIN = 6;

/** Gives the window back, or refuses it. Undefined stands for a window that sizes itself. */
export function checkedWindow(bytes: number | undefined): number | undefined {
  if (bytes === undefined || (Number.isSafeInteger(bytes) && bytes > 0 && bytes <= GIB)) return bytes;
  throw usageError(`the window takes 1 byte to 1 GiB, not ${bytes}`);
}

/** How many bytes to keep in flight: a fixed number, or what the measured round trip and rate call for. */
export class WindowSize {
  private readonly fixed: number | undefined;
  private readonly meter: FlightMeter;

  constructor(
    fixed: number | undefined,
    private readonly most = MOST_WINDOW,
    now?: () => number,
  ) {
    this.fixed = checkedWindow(fixed);
    this.meter = new FlightMeter(1, now);
  }

  get bytes(): number {
    if (this.fixed !== undefined) return this.fixed;
    const { rate, shortestFlightMs } = this.meter;
    if (rate === 0) return FIRST_WINDOW;
    return Math.min(this.most, Math.max(LEAST_WINDOW, Math.ceil(GAIN * rate * shortestFlightMs)));
  }

  /** As `FlightMeter.timeFlight`. */
  timeFlight(): (bytes: number) => void {
    return this.meter.timeFlight();
  }
}
