import { MAX_AHEAD } from '../../protocol/frames.js';
import { RateMeter } from '../../shared/link/rate-meter.js';
import { KIB, MIB } from '../../shared/text/sizes.js';
import { MIN_RATE_SAMPLE, type FramedConnection } from './framed-connection.js';
import { Outbox } from './outbox.js';

/** The largest frame when several connections share the stream. */
const SHARED_FRAME_BYTES = 256 * KIB;
/** A queue counts as a backlog if the network takes this long to empty it. */
const BACKLOG_MS = 15;
/**
 * Bytes in flight are hard to distinguish from bytes in a network buffer, so only those beyond this count as queued.
 */
const ROUND_TRIPS_IN_FLIGHT = 1.25;
/**
 * A socket takes its data in bursts, and the unsent data must last for one. Any more is better left to be compressed.
 */
const ROUND_TRIPS_UNSENT = 0.5;
const MIN_UNSENT = 512 * KIB;
const MAX_UNSENT = 8 * MIB;

/** Distributes the outgoing data over the connections that have room, and measures their rate. */
export class Dispatcher {
  readonly outbox = new Outbox();
  /** The connections that are in step. */
  connections: FramedConnection[] = [];
  private meter = new RateMeter(MIN_RATE_SAMPLE);

  /** Infinity until it is known. */
  get roundTripMs(): number {
    return this.meter.minRoundTripMs;
  }

  /** In bytes per millisecond. */
  get rate(): number {
    return this.meter.rate;
  }

  /** Whether more data is queued, here or in network buffers, than the link keeps in flight. */
  get hasBacklog(): boolean {
    const { rate, roundTripMs } = this;
    if (rate === 0) return false;
    let inFlight = 0;
    for (const { bytesInFlight } of this.connections) inFlight += bytesInFlight;
    const inBuffers = Math.max(0, inFlight - ROUND_TRIPS_IN_FLIGHT * rate * roundTripMs);
    return this.outbox.unsentBytes + inBuffers > BACKLOG_MS * rate;
  }

  get hasRoom(): boolean {
    const { unsentBytes } = this.outbox;
    if (unsentBytes < MIN_UNSENT) return true;
    const enoughMs = 2 * BACKLOG_MS + ROUND_TRIPS_UNSENT * this.roundTripMs;
    return unsentBytes < MAX_UNSENT && unsentBytes / this.rate < enoughMs;
  }

  /** For the only connection, all unconfirmed data is queued again and the measuring restarts: the path may be new. */
  add(connection: FramedConnection): void {
    if (this.connections.length === 0) {
      this.outbox.putBackAll();
      this.meter = new RateMeter(MIN_RATE_SAMPLE);
    }
    this.connections = [...this.connections, connection];
  }

  remove(connection: FramedConnection): void {
    this.connections = this.connections.filter((other) => other !== connection);
    if (this.connections.length > 0) this.outbox.putBack(connection.segmentsInFlight);
  }

  dispatch(): void {
    while (this.outbox.nextPosition !== undefined) {
      const isShared = this.connections.length > 1;
      const connection = isShared ? this.leastLoaded() : this.connections[0];
      if (!connection || connection.isCongested) return;
      this.sendOn(connection, isShared ? SHARED_FRAME_BYTES : Infinity);
    }
  }

  /** Sends everything without waiting for room, for a link that is ending. */
  flush(): void {
    for (let [first] = this.connections; first && this.outbox.nextPosition !== undefined; [first] = this.connections) {
      this.sendOn(first, Infinity);
    }
  }

  private sendOn(connection: FramedConnection, maxBytes: number): void {
    const segment = this.outbox.take(maxBytes);
    if (segment) connection.sendSegment(segment, this.meter);
  }

  private leastLoaded(): FramedConnection | undefined {
    const { nextPosition = 0, confirmed } = this.outbox;
    if (nextPosition + SHARED_FRAME_BYTES - confirmed > MAX_AHEAD) return undefined;
    let best: FramedConnection | undefined;
    let bestLoad = 1;
    for (const connection of this.connections) {
      const load = connection.bytesInFlight / connection.share(this.roundTripMs);
      if (connection.isCongested || load >= bestLoad) continue;
      best = connection;
      bestLoad = load;
    }
    return best;
  }
}
