import { FRAME_FORMAT, type FrameHeader, type FrameKind } from '../../protocol/frames.js';
import { encodeWithHeader, FramingDecoder } from '../../protocol/framing.js';
import { RateMeter } from '../../shared/link/rate-meter.js';
import type { Link } from '../../shared/link/link.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { KIB } from '../../shared/text/sizes.js';
import type { Segment } from './outbox.js';
import { Heartbeat, type Timing } from './heartbeat.js';

/** A side that has nothing else to send confirms after this much. */
const CONFIRM_AFTER = 256 * KIB;
/**
 * With a single connection nothing waits for a confirmation, and on a fast link more would cost more than they gain.
 */
const MIN_CONFIRM_MS = 5;
export const MIN_RATE_SAMPLE = 64 * KIB;
/** Below this, a sender could wait for a confirmation that is not yet due. */
const MIN_SHARE = 2 * CONFIRM_AFTER;
/** Added to the round trip, for the time that both event loops take to answer. */
const ANSWER_MS = 10;

/**
 * A connection is `leading` (on the client) or `following` (on the server) until the peer's first frame says where to
 * send from. The server sends nothing until then, so that no frame can get among the replies to a login.
 */
export type Stage = 'leading' | 'following' | 'in-step';

export interface ConnectionOptions {
  /** The `attempt` of its resume request, or 0 for a session's first connection. */
  number: number;
  stage: Stage;
  /** Called once, when the link has no more use for the connection. */
  onGone?: () => void;
}

/** What every frame says of the whole link. */
export type LinkState = Pick<FrameHeader, 'isBusy' | 'isBackedUp' | 'received'>;

/** Gets no more calls from a connection that has been dropped or ended. */
export interface ConnectionListener {
  state(): LinkState;
  hasSeveral(): boolean;
  header(connection: FramedConnection, header: FrameHeader): void;
  data(connection: FramedConnection, position: number, fragment: Buffer): void;
  drained(): void;
  hungUp(connection: FramedConnection): void;
  broken(connection: FramedConnection, error: Error): void;
  /** The peer has broken the protocol. */
  violated(error: TapeError): void;
  silent(connection: FramedConnection): void;
  heardAgain(connection: FramedConnection): void;
}

interface SentSegment {
  segment: Segment;
  /** The connection's count of bytes sent, including this segment. */
  end: number;
  timers: ((bytes: number) => void)[];
}

export function disagreement(): TapeError {
  return new TapeError('ERR_PROTOCOL', 'the two sides disagree on what has arrived; check what lies between them');
}

/** A connection of a resumable link: its frames, its heartbeats, and the data in flight on it. */
export class FramedConnection {
  readonly number: number;
  stage: Stage;
  isCongested = false;
  private readonly heartbeat: Heartbeat;
  private readonly meter = new RateMeter(MIN_RATE_SAMPLE);
  private readonly inFlight: SentSegment[] = [];
  private sent = 0;
  private arrived = 0;
  private lastConfirmed = 0;
  private lastConfirmedAt = 0;
  private peerCounts = { received: 0, arrived: 0 };
  /** The stream position of the next byte of data to arrive. */
  private position = 0;
  private isPaused = false;
  private isGone = false;

  constructor(
    private readonly link: Link,
    private readonly options: ConnectionOptions,
    private readonly listener: ConnectionListener,
    timing: Timing,
  ) {
    this.number = options.number;
    this.stage = options.stage;
    this.heartbeat = new Heartbeat(timing, {
      beat: () => this.beat(),
      silent: () => listener.silent(this),
      heardAgain: () => listener.heardAgain(this),
    });
  }

  get bytesInFlight(): number {
    return this.sent - this.peerCounts.arrived;
  }

  get segmentsInFlight(): Segment[] {
    return this.inFlight.map(({ segment }) => segment);
  }

  /**
   * How many bytes to keep in flight beside other connections: twice what this one moves in a round trip, so that it
   * can grow. More would wait in its buffers, and delay what the others deliver.
   */
  share(roundTripMs: number): number {
    return this.meter.rate === 0 ? MIN_SHARE : Math.max(MIN_SHARE, 2 * this.meter.rate * (roundTripMs + ANSWER_MS));
  }

  start(): void {
    const { listener } = this;
    const decoder = new FramingDecoder(FRAME_FORMAT, {
      header: (header) => this.isGone || this.takeHeader(header),
      data: (fragment) => this.isGone || this.takeData(fragment),
    });
    this.heartbeat.start();
    this.link.start({
      data: (chunk) => this.isGone || this.decode(decoder, chunk),
      end: () => this.isGone || listener.hungUp(this),
      broken: (error) => this.isGone || listener.broken(this, error),
    });
  }

  setPaused(isPaused: boolean): void {
    if (isPaused === this.isPaused) return;
    this.isPaused = isPaused;
    if (isPaused) this.link.pause();
    else this.link.resume();
  }

  releaseChunks(): void {
    this.link.releaseChunks?.();
  }

  /** The segment is timed by this connection's meter and by the whole link's. */
  sendSegment(segment: Segment, linkMeter: RateMeter): void {
    this.sent += segment.length;
    this.inFlight.push({ segment, end: this.sent, timers: [this.meter.startTiming(), linkMeter.startTiming()] });
    this.sendFrame('data', segment);
  }

  /** Sends a frame without data. */
  sendControl(kind: FrameKind, position = 0): void {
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
    this.heartbeat.stop();
    close();
    this.options.onGone?.();
  }

  private sendFrame(kind: FrameKind, { position, length, parts }: Segment): void {
    if (this.isGone) return;
    const { isBusy, isBackedUp, received } = this.listener.state();
    const header = { kind, isBusy, isBackedUp, length, position, received, arrived: this.arrived };
    this.lastConfirmed = this.arrived;
    this.lastConfirmedAt = performance.now();
    const drained = this.link.send(encodeWithHeader(FRAME_FORMAT, header, parts));
    if (!drained || this.isCongested) return;
    this.isCongested = true;
    void drained.then(() => {
      this.isCongested = false;
      this.listener.drained();
    });
  }

  private beat(): void {
    if (this.stage !== 'in-step') return;
    // While input is paused, the peer's heartbeats cannot arrive.
    if (this.isPaused) this.heartbeat.noteHeard();
    if (!this.isCongested) this.sendControl('data');
  }

  private decode(decoder: FramingDecoder<FrameHeader>, chunk: Buffer): void {
    this.heartbeat.noteHeard();
    try {
      decoder.push(chunk);
    } catch (error) {
      return this.listener.violated(toTapeError(error));
    }
    if (this.arrived - this.lastConfirmed < CONFIRM_AFTER) return;
    if (this.listener.hasSeveral() || performance.now() - this.lastConfirmedAt >= MIN_CONFIRM_MS) {
      this.sendControl('data');
    }
  }

  private takeHeader(header: FrameHeader): void {
    if (header.kind !== 'goodbye') this.noteConfirmations(header);
    this.position = header.position;
    this.listener.header(this, header);
  }

  private noteConfirmations(header: FrameHeader): void {
    const { received, arrived } = header;
    if (received < this.peerCounts.received || arrived < this.peerCounts.arrived || arrived > this.sent) {
      throw disagreement();
    }
    this.peerCounts = header;
    for (let [first] = this.inFlight; first && first.end <= arrived; [first] = this.inFlight) {
      this.inFlight.shift();
      for (const stopTimer of first.timers) stopTimer(first.segment.length);
    }
  }

  private takeData(fragment: Buffer): void {
    const { position } = this;
    this.position += fragment.length;
    this.arrived += fragment.length;
    this.listener.data(this, position, fragment);
  }
}
