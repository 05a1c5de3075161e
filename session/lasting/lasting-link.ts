// A byte stream that outlives the connections that carry it, the same at both ends.
//
// Every frame says where its data lies in the stream, and how much its sender has received. Each side keeps what it
// has sent until the other has confirmed it. When one of several carriers is lost, what was on its way there goes over
// the rest. When the last is lost, each side sends again from the other's first count on a new one. So every byte
// arrives once and in order, and the rmt session above never learns of a break.
import { MOST_AHEAD, type FrameHead } from '../../protocol/frames.js';
import type { Link, Receiver } from '../../shared/link/link.js';
import { toTapeError } from '../../shared/system/errors.js';
import { Carrier, disagreement, type CarrierOptions, type CarrierOwner, type LinkState } from './carrier.js';
import { Dispatcher } from './dispatcher.js';
import type { Kept } from './lender.js';
import type { Timing } from './pulse.js';
import { Reassembly } from './reassembly.js';
import { ReceiverLoad } from './receiver-load.js';

/** The side that supplies a link's connections, and learns what becomes of them. */
export interface LinkKeeper {
  /** The last connection is gone. The link waits for another, or for `fail`. */
  lost(reason: string): void;
  /** The last connection has been silent for too long. It stays, unless `dropConnections` is called. */
  silent(): void;
  /** Called at the peer's first frame after a loss, or its first byte after a silence. */
  heard(): void;
  /** The peer has ended its data, or said goodbye. The link is not resumed after that. */
  peerLeft(kind: 'end' | 'goodbye'): void;
  /** Called for each frame received. */
  traffic?(): void;
}

export interface LinkUser extends Receiver {
  /** `hasRoom` has become true. */
  room(): void;
}

export interface LinkLimits extends Timing {
  /** There is no room while more than this is unconfirmed. */
  mostUnconfirmed?: number;
  /** Set by a side that never calls `recycle`, and trusts its peer not to pin a whole chunk with a single byte. */
  mayKeepChunks?: boolean;
}

export class LastingLink {
  private user: LinkUser | undefined;
  /** All connections: the dispatcher's, and any that are not yet in step. */
  private carriers: Carrier[] = [];
  private readonly dispatcher = new Dispatcher();
  private readonly outbox = this.dispatcher.outbox;
  private readonly reassembly: Reassembly;
  private readonly load = new ReceiverLoad();
  private peer: Omit<LinkState, 'received'> = { isBusy: false, isBackedUp: false };
  private lastConfirmed = 0;
  /** The length of the peer's stream, once its `end` frame has come. */
  private peerEndsAt: number | undefined;
  private peerHasEnded = false;
  private isOver = false;
  private readonly owner: CarrierOwner = {
    state: () => this.state(),
    hasSeveral: () => this.carriers.length > 1,
    head: (carrier, head) => this.takeHead(carrier, head),
    data: (carrier, position, piece) => this.takeData(carrier, position, piece),
    drained: () => this.dispatch(),
    hungUp: (carrier) => this.peerHasEnded || this.lose(carrier, new Error('the other side hung up')),
    broken: (carrier, error) => this.lose(carrier, error),
    violated: (error) => this.fail(error),
    silent: (carrier) => (this.hasOthersThan(carrier) ? this.dropOne(carrier) : this.keeper.silent()),
    heardAgain: (carrier) => carrier.stage === 'in-step' && this.keeper.heard(),
  };

  constructor(
    private readonly keeper: LinkKeeper,
    private readonly limits: LinkLimits,
  ) {
    this.reassembly = new Reassembly((bytes) => this.user?.data(bytes), limits.mayKeepChunks ?? false);
  }

  get unconfirmedBytes(): number {
    return this.outbox.bytes;
  }

  /** The bytes that are known to have arrived, both ways together. */
  get progress(): number {
    return this.reassembly.received + this.outbox.confirmed;
  }

  get isInStep(): boolean {
    return this.dispatcher.carriers.length > 0;
  }

  /** The connections' numbers, oldest first. */
  get carrierNumbers(): number[] {
    return this.carriers.map(({ number }) => number);
  }

  get hasRoom(): boolean {
    const { mostUnconfirmed = Infinity } = this.limits;
    return this.isInStep && this.dispatcher.hasRoom && this.outbox.bytes <= mostUnconfirmed;
  }

  /** As `Dispatcher.roundTripMs`. */
  get roundTripMs(): number {
    return this.dispatcher.roundTripMs;
  }

  /** The rate at which this side sends, in bytes per millisecond. */
  get rate(): number {
    return this.dispatcher.rate;
  }

  /** Whether the network, and neither end, limits what this side sends. */
  get isBackedUp(): boolean {
    return !this.peer.isBusy && this.dispatcher.hasStandingQueue;
  }

  get isBackedUpEitherWay(): boolean {
    return this.peer.isBackedUp || this.isBackedUp;
  }

  start(user: LinkUser): void {
    this.user = user;
  }

  /** Replaces all earlier connections, so that nothing still in flight on them counts. Call `start` first. */
  attach(link: Link, options: CarrierOptions): void {
    this.dropCarriers();
    const carrier = this.take(link, options);
    if (options.stage === 'leading') carrier?.say('data');
    carrier?.start();
  }

  /** Adds a carrier to a link that is in step. */
  join(link: Link, options: CarrierOptions): void {
    const carrier = this.take(link, options);
    if (options.stage === 'in-step') carrier?.say('data');
    carrier?.start();
    this.applyPause();
    this.dispatch();
  }

  /** Drops a connection unless it is the last, and notifies the peer. */
  dropCarrier(number: number): void {
    const carrier = this.carriers.find((candidate) => candidate.number === number);
    if (carrier && this.hasOthersThan(carrier)) this.dropOne(carrier);
  }

  dropCarriers(): void {
    for (const carrier of this.takeCarriers()) carrier.drop();
  }

  pause(): void {
    this.load.notePaused();
    this.applyPause();
  }

  resume(): void {
    this.load.noteResumed();
    this.applyPause();
  }

  /** Accepts the bytes whether or not there is room. */
  send(kept: Kept): void {
    if (this.isOver) return;
    this.outbox.add(kept);
    this.dispatcher.dispatch();
  }

  /** As `Link.recycle`. */
  recycle(): void {
    for (const carrier of this.carriers) carrier.recycle();
  }

  end(): void {
    this.dispatcher.flush();
    this.endWith('end');
  }

  destroy(): void {
    this.dropCarriers();
    this.finish();
  }

  /** Returns false if there is no connection to send it on. The peer answers with a goodbye of its own. */
  sayGoodbye(): boolean {
    const willing = this.carriers.filter(({ stage }) => stage !== 'following');
    for (const carrier of willing) carrier.say('goodbye');
    return willing.length > 0;
  }

  /** Answers the peer's goodbye, and reports the link to its receiver as broken. */
  returnGoodbye(): void {
    this.endWith('goodbye');
    this.user?.broken(new Error('the other side has left'));
  }

  /** Ends the link, and reports it to its receiver as broken. */
  fail(error: Error): void {
    if (this.isOver) return;
    this.destroy();
    this.user?.broken(error);
  }

  private take(link: Link, options: CarrierOptions): Carrier | undefined {
    const carrier = new Carrier(link, options, this.owner, this.limits);
    if (this.isOver) {
      carrier.drop();
      return undefined;
    }
    this.carriers = [...this.carriers, carrier];
    if (options.stage === 'in-step') this.dispatcher.add(carrier);
    return carrier;
  }

  private takeCarriers(): Carrier[] {
    const { carriers } = this;
    this.carriers = [];
    this.dispatcher.carriers = [];
    // The limit on held sessions counts only what is unconfirmed.
    this.reassembly.forgetEarly();
    return carriers;
  }

  private hasOthersThan(carrier: Carrier): boolean {
    return this.dispatcher.carriers.some((other) => other !== carrier);
  }

  /** Sends a `dropped` frame, since the peer might otherwise notice only after a long silence. */
  private dropOne(carrier: Carrier): void {
    this.carriers = this.carriers.filter((other) => other !== carrier);
    this.dispatcher.remove(carrier);
    carrier.drop();
    for (const other of this.dispatcher.carriers) other.say('dropped', carrier.number);
    this.dispatch();
  }

  private lose(carrier: Carrier, error: Error): void {
    if (this.hasOthersThan(carrier)) return this.dropOne(carrier);
    if (this.peerHasEnded) return this.fail(error);
    this.dropCarriers();
    this.keeper.lost(toTapeError(error).reason);
  }

  private endWith(kind: 'end' | 'goodbye'): void {
    const carriers = this.takeCarriers();
    this.finish();
    for (const carrier of carriers) {
      if (kind === 'end' && carrier.stage !== 'in-step') {
        carrier.drop();
        continue;
      }
      carrier.say(kind, this.outbox.total);
      carrier.end();
    }
  }

  private finish(): void {
    this.isOver = true;
    this.outbox.clear();
  }

  private applyPause(): void {
    for (const carrier of this.dispatcher.carriers) carrier.setPaused(this.load.isPaused);
  }

  private dispatch(): void {
    this.dispatcher.dispatch();
    if (this.hasRoom) this.user?.room();
  }

  private state(): LinkState {
    this.lastConfirmed = this.reassembly.received;
    return { received: this.lastConfirmed, isBusy: this.load.isBusy, isBackedUp: this.isBackedUp };
  }

  private takeHead(carrier: Carrier, head: FrameHead): void {
    if (head.kind === 'goodbye') return this.keeper.peerLeft('goodbye');
    // A frame can have been overtaken only if there are several connections.
    const isBehind = !this.isInStep && head.received < this.outbox.confirmed;
    if (isBehind || !this.outbox.confirm(head.received)) throw disagreement();
    this.peer = head;
    if (carrier.stage !== 'in-step') this.getInStep(carrier);
    if (head.kind === 'dropped') this.dropCarrier(head.position);
    if (head.kind === 'end') this.peerEndsAt = head.position;
    this.dispatch();
    this.keeper.traffic?.();
    this.passOnEnd();
  }

  private getInStep(carrier: Carrier): void {
    const isReturn = !this.isInStep;
    const wasFollowing = carrier.stage === 'following';
    carrier.stage = 'in-step';
    this.dispatcher.add(carrier);
    if (wasFollowing) carrier.say('data');
    this.applyPause();
    if (this.carriers.includes(carrier) && isReturn) this.keeper.heard();
  }

  private takeData(carrier: Carrier, position: number, piece: Buffer): void {
    this.reassembly.add(position, piece);
    // A small fragment that closes a gap can complete much data, and the peer may be waiting for its confirmation.
    if (this.reassembly.received - this.lastConfirmed >= MOST_AHEAD / 8) carrier.say('data');
    this.passOnEnd();
  }

  private passOnEnd(): void {
    if (this.peerHasEnded || this.peerEndsAt !== this.reassembly.received) return;
    this.peerHasEnded = true;
    this.keeper.peerLeft('end');
    this.user?.end();
  }
}
