import { MOST_AHEAD } from '../../protocol/frames.js';
import { FlightMeter } from '../../shared/link/flight-meter.js';
import { KIB, MIB } from '../../shared/text/sizes.js';
import { LEAST_FOR_A_RATE, type Carrier } from './carrier.js';
import { Outbox } from './outbox.js';

/** The largest frame when several connections share the stream. */
const SHARED_FRAME_BYTES = 256 * KIB;
/** A queue counts as a backlog if the network takes this long to empty it. */
const STANDING_MS = 15;
/**
 * Bytes in flight are hard to distinguish from bytes in a network buffer, so only those beyond this count as queued.
 */
const ROUND_TRIPS_IN_FLIGHT = 1.25;
/**
 * A socket takes its data in bursts, and the unsent data must last for one. Any more is better left to be compressed.
 */
const ROUND_TRIPS_UNSENT = 0.5;
const LEAST_UNSENT = 512 * KIB;
const MOST_UNSENT = 8 * MIB;

/** Distributes the outgoing data over the connections that have room, and measures their rate. */
export class Dispatcher {
  readonly outbox = new Outbox();
  /** The connections that are in step. */
  carriers: Carrier[] = [];
  private meter = new FlightMeter(LEAST_FOR_A_RATE);

  /** Infinity until it is known. */
  get roundTripMs(): number {
    return this.meter.shortestFlightMs;
  }

  /** In bytes per millisecond. */
  get rate(): number {
    return this.meter.rate;
  }

  /** Whether more data is queued, here or in network buffers, than the link keeps in flight. */
  get hasStandingQueue(): boolean {
    const { rate, roundTripMs } = this;
    if (rate === 0) return false;
    let inFlight = 0;
    for (const { bytesInFlight } of this.carriers) inFlight += bytesInFlight;
    const inBuffers = Math.max(0, inFlight - ROUND_TRIPS_IN_FLIGHT * rate * roundTripMs);
    return this.outbox.unsentBytes + inBuffers > STANDING_MS * rate;
  }

  get hasRoom(): boolean {
    const { unsentBytes } = this.outbox;
    if (unsentBytes < LEAST_UNSENT) return true;
    const enoughMs = 2 * STANDING_MS + ROUND_TRIPS_UNSENT * this.roundTripMs;
    return unsentBytes < MOST_UNSENT && unsentBytes / this.rate < enoughMs;
  }

  /** For the only connection, all unconfirmed data is queued again and the measuring restarts: the path may be new. */
  add(carrier: Carrier): void {
    if (this.carriers.length === 0) {
      this.outbox.putBackAll();
      this.meter = new FlightMeter(LEAST_FOR_A_RATE);
    }
    this.carriers = [...this.carriers, carrier];
  }

  remove(carrier: Carrier): void {
    this.carriers = this.carriers.filter((other) => other !== carrier);
    if (this.carriers.length > 0) this.outbox.putBack(carrier.segmentsInFlight);
  }

  dispatch(): void {
    while (this.outbox.nextPosition !== undefined) {
      const isShared = this.carriers.length > 1;
      const carrier = isShared ? this.leastLoaded() : this.carriers[0];
      if (!carrier || carrier.isCongested) return;
      this.sendOn(carrier, isShared ? SHARED_FRAME_BYTES : Infinity);
    }
  }

  /** Sends everything without waiting for room, for a link that is ending. */
  flush(): void {
    for (let [first] = this.carriers; first && this.outbox.nextPosition !== undefined; [first] = this.carriers) {
      this.sendOn(first, Infinity);
    }
  }

  private sendOn(carrier: Carrier, mostBytes: number): void {
    const segment = this.outbox.take(mostBytes);
    if (segment) carrier.sendSegment(segment, this.meter);
  }

  private leastLoaded(): Carrier | undefined {
    const { nextPosition = 0, confirmed } = this.outbox;
    if (nextPosition + SHARED_FRAME_BYTES - confirmed > MOST_AHEAD) return undefined;
    let best: Carrier | undefined;
    let bestLoad = 1;
    for (const carrier of this.carriers) {
      const load = carrier.bytesInFlight / carrier.share(this.roundTripMs);
      if (carrier.isCongested || load >= bestLoad) continue;
      best = carrier;
      bestLoad = load;
    }
    return best;
  }
}
