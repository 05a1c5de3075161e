import { MOST_AHEAD } from '../../protocol/frames.js';
import { FlightMeter } from '../../shared/link/flight-meter.js';
import { KIB, MIB } from '../../shared/text/sizes.js';
import { LEAST_FOR_A_RATE, type Carrier } from './carrier.js';
import { Outbox } from './outbox.js';

/** The most in one frame, where several carriers share the stream. */
const SHARED_FRAME_BYTES = 256 * KIB;
/** A queue counts as standing if the network takes this long to empty it. */
const STANDING_MS = 15;
/** What is in flight is hard to tell from what waits in a buffer on the way, so it must exceed a round trip by far. */
const ROUND_TRIPS_IN_FLIGHT = 1.25;
/** A socket takes its data in bursts, and what is unsent must last for one. More could still be compressed. */
const ROUND_TRIPS_UNSENT = 0.5;
const LEAST_UNSENT = 512 * KIB;
const MOST_UNSENT = 8 * MIB;

/** Hands what is to be sent to the carriers that have room, and measures how they get on. */
export class Dispatcher {
  readonly outbox = new Outbox();
  /** Those that are in step. */
  carriers: Carrier[] = [];
  private meter = new FlightMeter(LEAST_FOR_A_RATE);

  /** Infinity until it is known. */
  get roundTripMs(): number {
    return this.meter.shortestFlightMs;
  }

  /** In bytes to the millisecond. */
  get rate(): number {
    return this.meter.rate;
  }

  /** Whether more is waiting, here or in any buffer on the way, than the link holds. */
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

  /** With no other carrier there, nothing that is unconfirmed is on its way, and the way may be another. */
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

  /** For a link that is ending: it waits for no room. */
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
