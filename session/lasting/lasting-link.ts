// A byte stream that outlives the connections that carry it, the same at both ends.
//
// Each side counts the bytes that it has received, and every frame carries that count. Each keeps what it has sent
// until the other's count has passed it. On a new carrier, each sends again from the other's first count. So every
// byte arrives once and in order, and the rmt session above never learns of a break.
import { encodeFrame, FrameDecoder, type FrameHead, type FrameKind } from '../../protocol/frames.js';
import type { Link, Receiver } from '../../shared/link/link.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { KIB, MIB } from '../../shared/text/sizes.js';
import { Lender } from './lender.js';
import { Pulse, type Timing } from './pulse.js';
import { SentLog } from './sent-log.js';

/** A sender is asked to wait while more than this is unconfirmed. It is the largest window that sizes itself. */
const MOST_UNCONFIRMED = 64 * MIB;
/** A side that has nothing else to send confirms after this much. Requests and replies mostly come first. */
const CONFIRM_AFTER = 4 * MIB;
/** A WebSocket delivers only whole messages, and even a link that keeps breaking must get some through. */
const RESENT_FRAME_BYTES = 32 * KIB;

/** Whoever finds carriers for a link. */
interface LinkKeeper {
  /** The carrier is gone. The link waits for another, or for `fail`. */
  lost(reason: string): void;
  /** Nothing has come for too long. The carrier stays, unless `dropCarrier` is called. */
  silent(): void;
  /** The peer's first frame on a carrier, or its first word after a silence. */
  heard(): void;
  /** The peer has ended its data, or said goodbye. No later break is mended. */
  peerLeft(kind: Exclude<FrameKind, 'data'>): void;
}

/**
 * `leading` and `following` last until the peer's first frame says where to send from. The client leads. The server
 * follows, and says nothing until then, so that no frame can get among the replies to a login.
 */
type Stage = 'leading' | 'following' | 'in-step';

interface Carrier {
  link: Link;
  stage: Stage;
  isCongested: boolean;
}

export class LastingLink implements Link {
  private receiver: Receiver | undefined;
  private carrier: Carrier | undefined;
  private readonly log = new SentLog();
  private readonly lender = new Lender();
  private readonly pulse: Pulse;
  private received = 0;
  private lastConfirmed = 0;
  private isPaused = false;
  private peerHasEnded = false;
  private isOver = false;
  private room: { promise: Promise<void>; resolve: () => void } | undefined;

  constructor(
    private readonly keeper: LinkKeeper,
    timing: Timing,
  ) {
    this.pulse = new Pulse(timing, {
      beat: () => this.beat(),
      silent: () => keeper.silent(),
      heardAgain: () => this.carrierInStep && keeper.heard(),
    });
  }

  get unconfirmedBytes(): number {
    return this.log.bytes;
  }

  /** The bytes that are known to have arrived, both ways together. */
  get progress(): number {
    return this.received + this.log.confirmedBytes;
  }

  get isInStep(): boolean {
    return this.carrierInStep !== undefined;
  }

  start(receiver: Receiver): void {
    this.receiver = receiver;
  }

  /** Drops any earlier carrier, so nothing that is still on its way there counts. Call `start` first. */
  attach(link: Link, stage: Stage): void {
    this.dropCarrier();
    if (this.isOver) return link.destroy();
    const carrier: Carrier = { link, stage, isCongested: false };
    this.carrier = carrier;
    this.pulse.start();
    if (stage === 'leading') this.sendFrame(carrier, 'data');
    link.start(this.receiverFor(carrier));
  }

  dropCarrier(): void {
    this.takeCarrier()?.link.destroy();
  }

  pause(): void {
    this.isPaused = true;
    this.carrierInStep?.link.pause();
  }

  resume(): void {
    this.isPaused = false;
    this.carrierInStep?.link.resume();
  }

  send(parts: Uint8Array[]): Promise<void> | undefined {
    if (this.isOver) return undefined;
    const kept = this.lender.keep(parts);
    const length = this.log.add(kept);
    const carrier = this.carrierInStep;
    if (carrier) this.sendFrame(carrier, 'data', kept.parts, length);
    return this.hasRoom ? undefined : this.untilRoom();
  }

  lend(bytes: number): Buffer {
    return this.lender.lend(bytes);
  }

  recycle(): void {
    this.carrier?.link.recycle?.();
  }

  end(): void {
    if (!this.carrierInStep) this.dropCarrier();
    this.endWith('end');
  }

  destroy(): void {
    this.dropCarrier();
    this.finish();
  }

  /** Gives false if there is no carrier to say it on. The peer answers with a goodbye of its own. */
  sayGoodbye(): boolean {
    const { carrier } = this;
    if (!carrier || carrier.stage === 'following') return false;
    this.sendFrame(carrier, 'goodbye');
    return true;
  }

  /** Answers the peer's goodbye, and tells the receiver that the link is broken. */
  returnGoodbye(): void {
    this.endWith('goodbye');
    this.receiver?.broken(new Error('the other side has left'));
  }

  /** Ends the link, and tells the receiver that it is broken. */
  fail(error: Error): void {
    if (this.isOver) return;
    this.destroy();
    this.receiver?.broken(error);
  }

  private get carrierInStep(): Carrier | undefined {
    return this.carrier?.stage === 'in-step' ? this.carrier : undefined;
  }

  private get hasRoom(): boolean {
    if (this.isOver) return true;
    return this.carrierInStep?.isCongested === false && this.log.bytes <= MOST_UNCONFIRMED;
  }

  private takeCarrier(): Carrier | undefined {
    const { carrier } = this;
    this.carrier = undefined;
    this.pulse.stop();
    // The limit on held sessions counts only what is unconfirmed.
    this.lender.dropSpare();
    return carrier;
  }

  private endWith(kind: FrameKind): void {
    const carrier = this.takeCarrier();
    this.finish();
    if (!carrier) return;
    this.sendFrame(carrier, kind);
    // Input that is left unread would reset the connection, and lose the frame.
    carrier.link.resume();
    carrier.link.end();
  }

  private finish(): void {
    this.isOver = true;
    this.log.clear();
    this.wakeSender();
  }

  private untilRoom(): Promise<void> {
    if (this.room) return this.room.promise;
    let resolve = (): void => undefined;
    const promise = new Promise<void>((given) => {
      resolve = given;
    });
    this.room = { promise, resolve };
    return promise;
  }

  private wakeSender(): void {
    if (!this.room || !this.hasRoom) return;
    this.room.resolve();
    this.room = undefined;
  }

  private sendFrame(carrier: Carrier, kind: FrameKind, parts: Uint8Array[] = [], length = 0): void {
    this.lastConfirmed = this.received;
    const drained = carrier.link.send(encodeFrame({ kind, length, received: this.received }, parts));
    if (!drained || carrier.isCongested) return;
    carrier.isCongested = true;
    void drained.then(() => {
      carrier.isCongested = false;
      this.wakeSender();
    });
  }

  private beat(): void {
    this.lender.dropSpareIfIdle();
    const carrier = this.carrierInStep;
    if (!carrier) return;
    // While we do not read, the peer has no way to be heard.
    if (this.isPaused) this.pulse.noteHeard();
    if (!carrier.isCongested) this.sendFrame(carrier, 'data');
  }

  /** It ignores all that comes once the carrier has been dropped. */
  private receiverFor(carrier: Carrier): Receiver {
    const isCurrent = (): boolean => this.carrier === carrier;
    const decoder = new FrameDecoder({
      head: (head) => isCurrent() && this.takeHead(carrier, head),
      data: (piece) => isCurrent() && this.takeData(carrier, piece),
    });
    return {
      data: (chunk) => isCurrent() && this.decode(decoder, chunk),
      end: () => isCurrent() && !this.peerHasEnded && this.lose(new Error('the other side hung up')),
      broken: (error) => isCurrent() && this.lose(error),
    };
  }

  private decode(decoder: FrameDecoder, chunk: Buffer): void {
    this.pulse.noteHeard();
    try {
      decoder.push(chunk);
    } catch (error) {
      this.fail(toTapeError(error));
    }
  }

  private lose(error: Error): void {
    if (this.peerHasEnded) return this.fail(error);
    this.dropCarrier();
    this.keeper.lost(toTapeError(error).reason);
  }

  private takeHead(carrier: Carrier, { kind, received }: FrameHead): void {
    if (kind === 'goodbye') return this.keeper.peerLeft(kind);
    if (!this.log.confirm(received)) {
      throw new TapeError('ERR_PROTOCOL', 'the two sides disagree on what has arrived; check what lies between them');
    }
    if (carrier.stage !== 'in-step') this.getInStep(carrier);
    this.wakeSender();
    if (kind === 'data' || this.peerHasEnded) return;
    this.peerHasEnded = true;
    this.keeper.peerLeft(kind);
    this.receiver?.end();
  }

  private getInStep(carrier: Carrier): void {
    if (carrier.stage === 'following') this.sendFrame(carrier, 'data');
    carrier.stage = 'in-step';
    for (const parts of this.log.unconfirmed(RESENT_FRAME_BYTES)) {
      this.sendFrame(carrier, 'data', parts, totalBytes(parts));
    }
    if (this.carrier !== carrier) return;
    if (this.isPaused) carrier.link.pause();
    this.keeper.heard();
  }

  private takeData(carrier: Carrier, piece: Buffer): void {
    this.received += piece.length;
    if (this.received - this.lastConfirmed >= CONFIRM_AFTER) this.sendFrame(carrier, 'data');
    this.receiver?.data(piece);
  }
}
