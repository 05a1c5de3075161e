// A byte stream that outlives the connections that carry it, the same at both ends.
//
// Every frame says where its data lies in the stream, and how much its sender has received. Each side keeps what it
// has sent until the other has confirmed it. When one of several connections is lost, what was in flight on it goes
// over the rest. When the last is lost, each side waits on a new one for the other's count, and sends again from there.
// That connection is then "in step". So every byte arrives once and in order, and the rmt session never sees a break.
import { MAX_AHEAD, type FrameHeader } from '../../protocol/frames.js';
import type { Link, Receiver } from '../../shared/link/link.js';
import { toTapeError } from '../../shared/system/errors.js';
import {
  FramedConnection,
  disagreement,
  type ConnectionOptions,
  type ConnectionListener,
  type LinkState,
} from './framed-connection.js';
import { Dispatcher } from './dispatcher.js';
import type { Outgoing } from './buffer-pool.js';
import type { Timing } from './heartbeat.js';
import { Reassembly } from './reassembly.js';
import { ReceiverLoad } from './receiver-load.js';

/** The side that supplies a link's connections, and learns what becomes of them. */
export interface LinkOwner {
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

export interface LinkReceiver extends Receiver {
  /** `hasRoom` has become true. */
  room(): void;
}

export interface LinkLimits extends Timing {
  /** There is no room while more than this is unconfirmed. */
  mostUnconfirmed?: number;
  /**
   * Set by a side that never calls `releaseChunks`, and trusts its peer not to pin a whole chunk with a single byte.
   */
  mayKeepChunks?: boolean;
}

export class ResumableLink {
  private receiver: LinkReceiver | undefined;
  /** All connections: the dispatcher's, and any that are not yet in step. */
  private connections: FramedConnection[] = [];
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
  private readonly connectionListener: ConnectionListener = {
    state: () => this.state(),
    hasSeveral: () => this.connections.length > 1,
    header: (connection, header) => this.takeHeader(connection, header),
    data: (connection, position, fragment) => this.takeData(connection, position, fragment),
    drained: () => this.dispatch(),
    hungUp: (connection) => this.peerHasEnded || this.lose(connection, new Error('the other side hung up')),
    broken: (connection, error) => this.lose(connection, error),
    violated: (error) => this.fail(error),
    silent: (connection) => (this.hasOthersThan(connection) ? this.dropOne(connection) : this.owner.silent()),
    heardAgain: (connection) => connection.stage === 'in-step' && this.owner.heard(),
  };

  constructor(
    private readonly owner: LinkOwner,
    private readonly limits: LinkLimits,
  ) {
    this.reassembly = new Reassembly((bytes) => this.receiver?.data(bytes), limits.mayKeepChunks ?? false);
  }

  get unconfirmedBytes(): number {
    return this.outbox.bytes;
  }

  /** The bytes that are known to have arrived, both ways together. */
  get progress(): number {
    return this.reassembly.received + this.outbox.confirmed;
  }

  get isInStep(): boolean {
    return this.dispatcher.connections.length > 0;
  }

  /** The connections' numbers, oldest first. */
  get connectionNumbers(): number[] {
    return this.connections.map(({ number }) => number);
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
    return !this.peer.isBusy && this.dispatcher.hasBacklog;
  }

  get isBackedUpEitherWay(): boolean {
    return this.peer.isBackedUp || this.isBackedUp;
  }

  start(receiver: LinkReceiver): void {
    this.receiver = receiver;
  }

  /** Replaces all earlier connections, so that nothing still in flight on them counts. Call `start` first. */
  attach(link: Link, options: ConnectionOptions): void {
    this.dropConnections();
    const connection = this.take(link, options);
    if (options.stage === 'leading') connection?.sendControl('data');
    connection?.start();
  }

  /** Adds a connection to a link that is in step. */
  join(link: Link, options: ConnectionOptions): void {
    const connection = this.take(link, options);
    if (options.stage === 'in-step') connection?.sendControl('data');
    connection?.start();
    this.applyPause();
    this.dispatch();
  }

  /** Drops a connection unless it is the last, and notifies the peer. */
  dropConnection(number: number): void {
    const connection = this.connections.find((candidate) => candidate.number === number);
    if (connection && this.hasOthersThan(connection)) this.dropOne(connection);
  }

  dropConnections(): void {
    for (const connection of this.takeConnections()) connection.drop();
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
  send(outgoing: Outgoing): void {
    if (this.isOver) return;
    this.outbox.add(outgoing);
    this.dispatcher.dispatch();
  }

  /** Calls `releaseChunks` on every connection. */
  releaseChunks(): void {
    for (const connection of this.connections) connection.releaseChunks();
  }

  end(): void {
    this.dispatcher.flush();
    this.endWith('end');
  }

  destroy(): void {
    this.dropConnections();
    this.finish();
  }

  /** Returns false if there is no connection to send it on. The peer answers with a goodbye of its own. */
  sayGoodbye(): boolean {
    const ready = this.connections.filter(({ stage }) => stage !== 'following');
    for (const connection of ready) connection.sendControl('goodbye');
    return ready.length > 0;
  }

  /** Answers the peer's goodbye, and reports the link to its receiver as broken. */
  returnGoodbye(): void {
    this.endWith('goodbye');
    this.receiver?.broken(new Error('the other side has left'));
  }

  /** Ends the link, and reports it to its receiver as broken. */
  fail(error: Error): void {
    if (this.isOver) return;
    this.destroy();
    this.receiver?.broken(error);
  }

  private take(link: Link, options: ConnectionOptions): FramedConnection | undefined {
    const connection = new FramedConnection(link, options, this.connectionListener, this.limits);
    if (this.isOver) {
      connection.drop();
      return undefined;
    }
    this.connections = [...this.connections, connection];
    if (options.stage === 'in-step') this.dispatcher.add(connection);
    return connection;
  }

  private takeConnections(): FramedConnection[] {
    const { connections } = this;
    this.connections = [];
    this.dispatcher.connections = [];
    // The limit on held sessions counts only what is unconfirmed.
    this.reassembly.forgetEarly();
    return connections;
  }

  private hasOthersThan(connection: FramedConnection): boolean {
    return this.dispatcher.connections.some((other) => other !== connection);
  }

  /** Sends a `dropped` frame, since the peer might otherwise notice only after a long silence. */
  private dropOne(connection: FramedConnection): void {
    this.connections = this.connections.filter((other) => other !== connection);
    this.dispatcher.remove(connection);
    connection.drop();
    for (const other of this.dispatcher.connections) other.sendControl('dropped', connection.number);
    this.dispatch();
  }

  private lose(connection: FramedConnection, error: Error): void {
    if (this.hasOthersThan(connection)) return this.dropOne(connection);
    if (this.peerHasEnded) return this.fail(error);
    this.dropConnections();
    this.owner.lost(toTapeError(error).reason);
  }

  private endWith(kind: 'end' | 'goodbye'): void {
    const connections = this.takeConnections();
    this.finish();
    for (const connection of connections) {
      if (kind === 'end' && connection.stage !== 'in-step') {
        connection.drop();
        continue;
      }
      connection.sendControl(kind, this.outbox.total);
      connection.end();
    }
  }

  private finish(): void {
    this.isOver = true;
    this.outbox.clear();
  }

  private applyPause(): void {
    for (const connection of this.dispatcher.connections) connection.setPaused(this.load.isPaused);
  }

  private dispatch(): void {
    this.dispatcher.dispatch();
    if (this.hasRoom) this.receiver?.room();
  }

  private state(): LinkState {
    this.lastConfirmed = this.reassembly.received;
    return { received: this.lastConfirmed, isBusy: this.load.isBusy, isBackedUp: this.isBackedUp };
  }

  private takeHeader(connection: FramedConnection, header: FrameHeader): void {
    if (header.kind === 'goodbye') return this.owner.peerLeft('goodbye');
    // A frame can have been overtaken only if there are several connections.
    const isBehind = !this.isInStep && header.received < this.outbox.confirmed;
    if (isBehind || !this.outbox.confirm(header.received)) throw disagreement();
    this.peer = header;
    if (connection.stage !== 'in-step') this.getInStep(connection);
    if (header.kind === 'dropped') this.dropConnection(header.position);
    if (header.kind === 'end') this.peerEndsAt = header.position;
    this.dispatch();
    this.owner.traffic?.();
    this.passOnEnd();
  }

  private getInStep(connection: FramedConnection): void {
    const isReturn = !this.isInStep;
    const wasFollowing = connection.stage === 'following';
    connection.stage = 'in-step';
    this.dispatcher.add(connection);
    if (wasFollowing) connection.sendControl('data');
    this.applyPause();
    if (this.connections.includes(connection) && isReturn) this.owner.heard();
  }

  private takeData(connection: FramedConnection, position: number, fragment: Buffer): void {
    this.reassembly.add(position, fragment);
    // A small fragment that closes a gap can complete much data, and the peer may be waiting for its confirmation.
    if (this.reassembly.received - this.lastConfirmed >= MAX_AHEAD / 8) connection.sendControl('data');
    this.passOnEnd();
  }

  private passOnEnd(): void {
    if (this.peerHasEnded || this.peerEndsAt !== this.reassembly.received) return;
    this.peerHasEnded = true;
    this.owner.peerLeft('end');
    this.receiver?.end();
  }
}
