import { FRAME_FORMAT, type FrameHead, type FrameKind } from '../../protocol/frames.js';
import { encodeHeaded, HeadedDecoder } from '../../protocol/headed-data.js';
import { FlightMeter } from '../../shared/link/flight-meter.js';
import type { Link } from '../../shared/link/link.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { KIB } from '../../shared/text/sizes.js';
import type { Segment } from './outbox.js';
import { Pulse, type Timing } from './pulse.js';

/** A side that has nothing else to send confirms after this much. */
const CONFIRM_AFTER = 256 * KIB;
/**
 * With a single connection nothing waits for a confirmation, and on a fast link more would cost more than they gain.
 */
const LEAST_CONFIRM_MS = 5;
export const LEAST_FOR_A_RATE = 64 * KIB;
/** Below this, a sender could wait for a confirmation that is not yet due. */
const LEAST_SHARE = 2 * CONFIRM_AFTER;
/** Added to the round trip, for the time that both event loops take to answer. */
const ANSWER_MS = 10;

/**
 * A connection is `leading` (on the client) or `following` (on the server) until the peer's first frame says where to
 * send from. The server sends nothing until then, so that no frame can get among the replies to a login.
 */
export type Stage = 'leading' | 'following' | 'in-step';

export interface CarrierOptions {
  /** The `attempt` of its resume request, or 0 for a session's first connection. */
  number: number;
  stage: Stage;
  /** Called once, when the link has no more use for the connection. */
  onGone?: () => void;
}

/** What every frame says of the whole link. */
export type LinkState = Pick<FrameHead, 'isBusy' | 'isBackedUp' | 'received'>;

/** Gets no more calls from a connection that has been dropped or ended. */
export interface CarrierOwner {
  state(): LinkState;
  hasSeveral(): boolean;
  head(carrier: Carrier, head: FrameHead): void;
  data(carrier: Carrier, position: number, piece: Buffer): void;
  drained(): void;
  hungUp(carrier: Carrier): void;
  broken(carrier: Carrier, error: Error): void;
  /** The peer has broken the protocol. */
  violated(error: TapeError): void;
  silent(carrier: Carrier): void;
  heardAgain(carrier: Carrier): void;
}

interface Flight {
  segment: Segment;
  /** The connection's count of bytes sent, including this segment. */
  end: number;
  timers: ((bytes: number) => void)[];
}

export function disagreement(): TapeError {
  return new TapeError('ERR_PROTOCOL', 'the two sides disagree on what has arrived; check what lies between them');
}

/** One connection of a resumable link: its frames, its heartbeats, and the data in flight on it. */
export class Carrier {
  readonly number: number;
  stage: Stage;
  isCongested = false;
  private readonly pulse: Pulse;
  private readonly meter = new FlightMeter(LEAST_FOR_A_RATE);
  private readonly flights: Flight[] = [];
  private sent = 0;
  private arrived = 0;
  private lastTold = 0;
  private lastToldAt = 0;
  private peerSaid = { received: 0, arrived: 0 };
  /** The stream position of the next byte of data to arrive. */
  private position = 0;
  private isPaused = false;
  private isGone = false;

  constructor(
    private readonly link: Link,
    private readonly options: CarrierOptions,
    private readonly owner: CarrierOwner,
    timing: Timing,
  ) {
    this.number = options.number;
    this.stage = options.stage;
    this.pulse = new Pulse(timing, {
      beat: () => this.beat(),
      silent: () => owner.silent(this),
      heardAgain: () => owner.heardAgain(this),
    });
  }

  get bytesInFlight(): number {
    return this.sent - this.peerSaid.arrived;
  }

  get segmentsInFlight(): Segment[] {
    return this.flights.map(({ segment }) => segment);
  }

  /**
   * How many bytes to keep in flight beside other connections: twice what this one moves in a round trip, so that it
   * can grow. More would wait in its buffers, and delay what the others deliver.
   */
  share(roundTripMs: number): number {
    return this.meter.rate === 0 ? LEAST_SHARE : Math.max(LEAST_SHARE, 2 * this.meter.rate * (roundTripMs + ANSWER_MS));
  }

  start(): void {
    const { owner } = this;
    const decoder = new HeadedDecoder(FRAME_FORMAT, {
      head: (head) => this.isGone || this.takeHead(head),
      data: (piece) => this.isGone || this.takeData(piece),
    });
    this.pulse.start();
    this.link.start({
      data: (chunk) => this.isGone || this.decode(decoder, chunk),
      end: () => this.isGone || owner.hungUp(this),
      broken: (error) => this.isGone || owner.broken(this, error),
    });
  }

  setPaused(isPaused: boolean): void {
    if (isPaused === this.isPaused) return;
    this.isPaused = isPaused;
    if (isPaused) this.link.pause();
    else this.link.resume();
  }

  recycle(): void {
    this.link.recycle?.();
  }

  /** The segment is timed by this connection's meter and by the whole link's. */
  sendSegment(segment: Segment, linkMeter: FlightMeter): void {
    this.sent += segment.length;
    this.flights.push({ segment, end: this.sent, timers: [this.meter.timeFlight(), linkMeter.timeFlight()] });
    this.sendFrame('data', segment);
  }

  /** Sends a frame without data. */
  say(kind: FrameKind, position = 0): void {
    this.sendFrame(kind, { position, length: 0, parts: [] });
  }

  drop(): void {
    this.leave(() => this.link.destroy());
  }

  end(): void {
    this.leave(() => {
      // Input that is left unread would reset the connection, and lose the last frame.
      this.link.resume();
      this.link.end();
    });
  }

  private leave(close: () => void): void {
    this.isGone = true;
    this.pulse.stop();
    close();
    this.options.onGone?.();
  }

  private sendFrame(kind: FrameKind, { position, length, parts }: Segment): void {
    if (this.isGone) return;
    const { isBusy, isBackedUp, received } = this.owner.state();
    const head = { kind, isBusy, isBackedUp, length, position, received, arrived: this.arrived };
    this.lastTold = this.arrived;
    this.lastToldAt = performance.now();
    const drained = this.link.send(encodeHeaded(FRAME_FORMAT, head, parts));
    if (!drained || this.isCongested) return;
    this.isCongested = true;
    void drained.then(() => {
      this.isCongested = false;
      this.owner.drained();
    });
  }

  private beat(): void {
    if (this.stage !== 'in-step') return;
    // While input is paused, the peer's heartbeats cannot arrive.
    if (this.isPaused) this.pulse.noteHeard();
    if (!this.isCongested) this.say('data');
  }

  private decode(decoder: HeadedDecoder<FrameHead>, chunk: Buffer): void {
    this.pulse.noteHeard();
    try {
      decoder.push(chunk);
    } catch (error) {
      return this.owner.violated(toTapeError(error));
    }
    if (this.arrived - this.lastTold < CONFIRM_AFTER) return;
    if (this.owner.hasSeveral() || performance.now() - this.lastToldAt >= LEAST_CONFIRM_MS) this.say('data');
  }

  private takeHead(head: FrameHead): void {
    if (head.kind !== 'goodbye') this.land(head);
    this.position = head.position;
    this.owner.head(this, head);
  }

  private land(head: FrameHead): void {
    const { received, arrived } = head;
    if (received < this.peerSaid.received || arrived < this.peerSaid.arrived || arrived > this.sent) {
      throw disagreement();
    }
    this.peerSaid = head;
    for (let [first] = this.flights; first && first.end <= arrived; [first] = this.flights) {
      this.flights.shift();
      for (const landed of first.timers) landed(first.segment.length);
    }
  }

  private takeData(piece: Buffer): void {
    const { position } = this;
    this.position += piece.length;
    this.arrived += piece.length;
    this.owner.data(this, position, piece);
  }
}
