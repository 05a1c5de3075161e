import { setImmediate as nextTurn } from 'node:timers/promises';
import { encodeGoodbye } from '../../protocol/frames.js';
import type { Claim, Ticket } from '../../protocol/resumption.js';
import { CompressingLink } from '../../session/compression/compressing-link.js';
import type { CarrierOptions, Stage } from '../../session/lasting/carrier.js';
import { LastingLink } from '../../session/lasting/lasting-link.js';
import { beatFor } from '../../session/lasting/pulse.js';
import type { Link, Receiver } from '../../shared/link/link.js';
import { unlessAborted } from '../../shared/link/stream-waits.js';
import { reasonOf, type TapeError } from '../../shared/system/errors.js';
import { pause } from '../../shared/system/retry.js';
import { claimSession } from '../greeting.js';
import type { Route } from '../route.js';
import { ConnectFailure, ConnectionLost, type Transport } from '../transports/transport.js';
import type { ServerContact } from './contact.js';
import { FurtherCarriers } from './further-carriers.js';
import { Headway } from './headway.js';
import { noteLive, noteOver, waitsForLinks, whileWaitingForLinks, type LiveSession } from './live-sessions.js';
import { Redial, within } from './redial.js';

/**
 * A goodbye may be stuck behind records that a slow drive has yet to take. After this long it is sent on a new
 * connection.
 */
const GOODBYE_IN_LINE_MS = 500;
const GOODBYE_CALL_MS = 5000;
const ignore = (): void => undefined;

/** The cause of a failure, without the advice that follows it. */
export function causeOf(error: unknown): string {
  const cause = error instanceof ConnectionLost ? error.how : reasonOf(error).replace(/; [^;]*$/, '');
  return cause.replace(/\.$/, '');
}

/** The client's end of a session that outlives its connections. */
export class ResumingTransport implements Transport, LiveSession {
  readonly link: Link;
  private readonly lasting: LastingLink;
  private readonly stream: CompressingLink;
  private readonly further: FurtherCarriers;
  private readonly headway: Headway;
  private attempts = 0;
  /** Fires when the session is left. */
  private readonly stopping = new AbortController();
  private isKnownToServer = true;
  private leaving: Promise<void> | undefined;
  private failure: TapeError | undefined;
  /** Resolves the wait for the server's next frame, or for the loss of the connection. */
  private awaiting: ((outcome: { isHeard: boolean }) => void) | undefined;
  private isMending = false;

  constructor(
    /** The connection that was lost last, which can explain why the link is down. */
    private current: Transport,
    private readonly ticket: Ticket,
    private readonly route: Route,
    private readonly contact: ServerContact,
  ) {
    const lasting = new LastingLink(
      {
        lost: (reason) => this.noteLoss(reason),
        silent: () => this.noteSilence(),
        heard: () => this.awaiting?.({ isHeard: true }),
        peerLeft: () => this.noteServerLeft(),
        traffic: () => this.isOpen && this.further.noteTraffic(),
      },
      { beatMs: beatFor(ticket), silenceMs: ticket.silenceMs, mayKeepChunks: true },
    );
    const stream = new CompressingLink(lasting);
    this.lasting = lasting;
    this.stream = stream;
    this.further = new FurtherCarriers(lasting, route, current, (signal) => this.join(signal));
    this.stopping.signal.addEventListener('abort', () => this.further.stop());
    this.headway = new Headway(ticket);
    this.link = {
      start: (receiver) => this.start(receiver),
      pause: () => stream.pause(),
      resume: () => stream.resume(),
      send: (parts) => stream.send(parts),
      end: () => this.end(),
      destroy: () => void this.leave(),
    };
  }

  async explainEnd(): Promise<TapeError | undefined> {
    return this.failure ?? this.current.explainEnd?.(true);
  }

  leave(): Promise<void> {
    // The clean-up of an interrupted job must not wait for an outage.
    this.contact.terms = undefined;
    this.contact.isGivenUp ||= this.isMending;
    this.leaving ??= this.sayGoodbye();
    return this.leaving;
  }

  leaveAtOnce(): void {
    this.lasting.sayGoodbye();
  }

  private get isOpen(): boolean {
    return this.isKnownToServer && !this.leaving;
  }

  private carrierOn(transport: Transport, number: number, stage: Stage): CarrierOptions {
    const onGone = (): void => {
      this.current = transport;
    };
    return { number, stage, onGone };
  }

  private start(receiver: Receiver): void {
    noteLive(this);
    this.stream.start(receiver);
    this.lasting.attach(this.current.link, this.carrierOn(this.current, 0, 'in-step'));
  }

  private end(): void {
    this.leaving ??= Promise.resolve();
    this.stopping.abort();
    this.stream.end();
    noteOver(this);
  }

  private noteServerLeft(): void {
    this.isKnownToServer = false;
    this.awaiting?.({ isHeard: true });
  }

  private noteSilence(): void {
    this.lasting.dropCarriers();
    this.noteLoss(`the server has been silent for ${this.ticket.silenceMs / 1000} s`, { isSilence: true });
  }

  private noteLoss(reason: string, { isSilence = false } = {}): void {
    this.further.stop();
    this.awaiting?.({ isHeard: false });
    if (!this.isMending && !this.leaving) void this.mend(reason, { isSilence });
  }

  /** Resolves with whether the server sent a frame before the connection was lost. */
  private async nextWord(signal: AbortSignal): Promise<boolean> {
    const waiting = new Promise<{ isHeard: boolean }>((resolve) => {
      this.awaiting = resolve;
    });
    return (await unlessAborted(waiting, signal)).isHeard;
  }

  private nextClaim({ joins = false } = {}): Claim {
    this.attempts++;
    return { id: this.ticket.id, secret: this.ticket.secret, attempt: this.attempts, joins };
  }

  private async join(signal: AbortSignal): Promise<void> {
    const claim = this.nextClaim({ joins: true });
    const transport = await claimSession({ ...this.route, signal, purpose: 'join' }, claim);
    if (signal.aborted || !this.lasting.isInStep) transport.link.destroy();
    else this.lasting.join(transport.link, this.carrierOn(transport, claim.attempt, 'in-step'));
  }

  private async mend(sign: string, { isSilence }: { isSilence: boolean }): Promise<void> {
    const { contact, headway, route, ticket } = this;
    this.isMending = true;
    // Ctrl-C ends ssh too. Waiting for its last output also gives that signal time to reach us.
    const explanation = isSilence ? undefined : await this.current.explainEnd?.(true);
    const reason = explanation ? causeOf(explanation) : sign;
    // Of the events that are ready together, Node delivers signals last.
    await nextTurn();
    if (this.leaving) return;
    if (!waitsForLinks()) return this.fail(reason);
    contact.noteLoss(route, reason, ticket);
    headway.noteLoss(this.lasting);
    try {
      await whileWaitingForLinks(this.stopping.signal, (signal) => this.redial(signal));
      this.isMending = false;
      headway.noteConnected();
      contact.noteReturn(route, 'going on');
    } catch (error) {
      contact.noteGivenUp();
      if (this.leaving) return;
      if (!waitsForLinks()) return this.fail(reason);
      this.isKnownToServer = false;
      this.fail(`${reason}, and then ${causeOf(error)}`);
    }
  }

  private async redial(stop: AbortSignal): Promise<void> {
    if (this.headway.isHopeless) throw new Error('new connections carried nothing either');
    await pause(this.headway.pauseMs, stop);
    await new Redial(this.ticket, stop).until((signal) => this.attemptToResume(signal));
  }

  private async attemptToResume(signal: AbortSignal): Promise<void> {
    const claim = this.nextClaim();
    this.current = await claimSession({ ...this.route, signal, purpose: 'resume' }, claim);
    const answering = this.nextWord(signal);
    this.lasting.attach(this.current.link, this.carrierOn(this.current, claim.attempt, 'leading'));
    const isHeard = await answering.catch(() => false);
    if (isHeard && this.lasting.isInStep) return;
    this.lasting.dropCarriers();
    // The server has just accepted the resume request, so this is no refusal.
    throw new ConnectFailure('unreachable', 'the link broke again');
  }

  private fail(how: string): void {
    this.failure = new ConnectionLost(how);
    this.lasting.fail(this.failure);
  }

  private async sayGoodbye(): Promise<void> {
    // `leaving` must be set before anything below can call back.
    await Promise.resolve();
    this.stopping.abort();
    if (this.isKnownToServer && !this.isMending) await this.goodbyeInLine().catch(ignore);
    this.stream.destroy();
    if (this.isKnownToServer) await within(GOODBYE_CALL_MS, (signal) => this.callToSayGoodbye(signal)).catch(ignore);
    noteOver(this);
  }

  private async goodbyeInLine(): Promise<void> {
    if (this.lasting.sayGoodbye()) await within(GOODBYE_IN_LINE_MS, (signal) => this.nextWord(signal));
  }

  private async callToSayGoodbye(signal: AbortSignal): Promise<void> {
    const { link } = await claimSession({ ...this.route, signal, purpose: 'goodbye' }, this.nextClaim());
    const answered = new Promise<unknown>((resolve) => {
      link.start({ data: resolve, end: () => resolve(undefined), broken: resolve });
    });
    void link.send(encodeGoodbye());
    await unlessAborted(answered, signal).finally(() => link.destroy());
  }
}
