import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { encodeGoodbye } from '../../protocol/frames.js';
import type { ResumeRequest, Ticket } from '../../protocol/resumption.js';
import { CompressingLink } from '../../session/compression/compressing-link.js';
import type { ConnectionOptions, Stage } from '../../session/resumable/framed-connection.js';
import { ResumableLink } from '../../session/resumable/resumable-link.js';
import { heartbeatMsFor } from '../../session/resumable/heartbeat.js';
import type { Link, Receiver } from '../../shared/link/link.js';
import { unlessAborted } from '../../shared/link/stream-waits.js';
import { reasonOf, type TapeError } from '../../shared/system/errors.js';
import { pause } from '../../shared/system/retry.js';
import { resumeSession } from '../greeting.js';
import type { Route } from '../route.js';
import { ConnectFailure, ConnectionLost, type Transport } from '../transports/transport.js';
import type { ServerState } from './known-servers.js';
import { ExtraConnections } from './extra-connections.js';
import { ProgressWatch } from './progress-watch.js';
import { noteLive, noteOver, waitsForLinks, whileWaitingForLinks, type LiveSession } from './live-sessions.js';
import { Reconnector, withTimeout } from './reconnect.js';

/**
 * A goodbye may be stuck behind records that a slow drive has yet to take. After this long it is sent on a new
 * connection.
 */
const GOODBYE_ON_LINK_MS = 500;
const GOODBYE_CONNECT_MS = 5000;
const ignore = (): void => undefined;

/** The cause of a failure, without the advice that follows it. */
export function causeOf(error: unknown): string {
  const cause = error instanceof ConnectionLost ? error.how : reasonOf(error).replace(/; [^;]*$/, '');
  return cause.replace(/\.$/, '');
}

/** The client's end of a session that outlives its connections. */
export class ResumingTransport implements Transport, LiveSession {
  readonly link: Link;
  private readonly resumable: ResumableLink;
  private readonly stream: CompressingLink;
  private readonly extra: ExtraConnections;
  private readonly progressWatch: ProgressWatch;
  private attempts = 0;
  /** Fires when the session is left. */
  private readonly stopping = new AbortController();
  private isKnownToServer = true;
  private leaving: Promise<void> | undefined;
  private failure: TapeError | undefined;
  /** Resolves the wait for the server's next frame, or for the loss of the connection. */
  private awaiting: ((outcome: { isHeard: boolean }) => void) | undefined;
  private isRecovering = false;

  constructor(
    /** The connection that was lost last, which can explain why the link is down. */
    private current: Transport,
    private readonly ticket: Ticket,
    private readonly route: Route,
    private readonly state: ServerState,
  ) {
    const resumable = new ResumableLink(
      {
        lost: (reason) => this.noteLoss(reason),
        silent: () => this.noteSilence(),
        heard: () => this.awaiting?.({ isHeard: true }),
        peerLeft: () => this.noteServerLeft(),
        traffic: () => this.isOpen && this.extra.noteTraffic(),
      },
      { beatMs: heartbeatMsFor(ticket), silenceMs: ticket.silenceMs, mayKeepChunks: true },
    );
    const stream = new CompressingLink(resumable);
    this.resumable = resumable;
    this.stream = stream;
    this.extra = new ExtraConnections(resumable, route, current, (signal) => this.join(signal));
    this.stopping.signal.addEventListener('abort', () => this.extra.stop());
    this.progressWatch = new ProgressWatch(ticket);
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
    this.state.terms = undefined;
    this.state.isGivenUp ||= this.isRecovering;
    this.leaving ??= this.sayGoodbye();
    return this.leaving;
  }

  leaveAtOnce(): void {
    this.resumable.sayGoodbye();
  }

  private get isOpen(): boolean {
    return this.isKnownToServer && !this.leaving;
  }

  private optionsFor(transport: Transport, number: number, stage: Stage): ConnectionOptions {
    const onGone = (): void => {
      this.current = transport;
    };
    return { number, stage, onGone };
  }

  private start(receiver: Receiver): void {
    noteLive(this);
    this.stream.start(receiver);
    this.resumable.attach(this.current.link, this.optionsFor(this.current, 0, 'in-step'));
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
    this.resumable.dropConnections();
    this.noteLoss(`the server has been silent for ${this.ticket.silenceMs / 1000} s`, { isSilence: true });
  }

  private noteLoss(reason: string, { isSilence = false } = {}): void {
    this.extra.stop();
    this.awaiting?.({ isHeard: false });
    if (!this.isRecovering && !this.leaving) void this.recover(reason, { isSilence });
  }

  /** Resolves with whether the server sent a frame before the connection was lost. */
  private async nextFrame(signal: AbortSignal): Promise<boolean> {
    const waiting = new Promise<{ isHeard: boolean }>((resolve) => {
      this.awaiting = resolve;
    });
    return (await unlessAborted(waiting, signal)).isHeard;
  }

  private nextResumeRequest({ joins = false } = {}): ResumeRequest {
    this.attempts++;
    return { id: this.ticket.id, secret: this.ticket.secret, attempt: this.attempts, joins };
  }

  private async join(signal: AbortSignal): Promise<void> {
    const request = this.nextResumeRequest({ joins: true });
    const transport = await resumeSession({ ...this.route, signal, purpose: 'join' }, request);
    if (signal.aborted || !this.resumable.isInStep) transport.link.destroy();
    else this.resumable.join(transport.link, this.optionsFor(transport, request.attempt, 'in-step'));
  }

  private async recover(symptom: string, { isSilence }: { isSilence: boolean }): Promise<void> {
    const { state, progressWatch, route, ticket } = this;
    this.isRecovering = true;
    // Ctrl-C ends ssh too. Waiting for its last output also gives that signal time to reach us.
    const explanation = isSilence ? undefined : await this.current.explainEnd?.(true);
    const reason = explanation ? causeOf(explanation) : symptom;
    // Of the events that are ready together, Node delivers signals last.
    await yieldToOthers();
    if (this.leaving) return;
    if (!waitsForLinks()) return this.fail(reason);
    state.noteLoss(route, reason, ticket);
    progressWatch.noteLoss(this.resumable);
    try {
      await whileWaitingForLinks(this.stopping.signal, (signal) => this.reconnect(signal));
      this.isRecovering = false;
      progressWatch.noteConnected();
      state.noteReturn(route, 'going on');
    } catch (error) {
      state.noteGivenUp();
      if (this.leaving) return;
      if (!waitsForLinks()) return this.fail(reason);
      this.isKnownToServer = false;
      this.fail(`${reason}, and then ${causeOf(error)}`);
    }
  }

  private async reconnect(stop: AbortSignal): Promise<void> {
    if (this.progressWatch.shouldGiveUp) throw new Error('new connections carried nothing either');
    await pause(this.progressWatch.pauseMs, stop);
    await new Reconnector(this.ticket, stop).until((signal) => this.attemptToResume(signal));
  }

  private async attemptToResume(signal: AbortSignal): Promise<void> {
    const request = this.nextResumeRequest();
    this.current = await resumeSession({ ...this.route, signal, purpose: 'resume' }, request);
    const answering = this.nextFrame(signal);
    this.resumable.attach(this.current.link, this.optionsFor(this.current, request.attempt, 'leading'));
    const isHeard = await answering.catch(() => false);
    if (isHeard && this.resumable.isInStep) return;
    this.resumable.dropConnections();
    // The server has just accepted the resume request, so this is no refusal.
    throw new ConnectFailure('unreachable', 'the link broke again');
  }

  private fail(how: string): void {
    this.failure = new ConnectionLost(how);
    this.resumable.fail(this.failure);
  }

  private async sayGoodbye(): Promise<void> {
    // `leaving` must be set before anything below can call back.
    await Promise.resolve();
    this.stopping.abort();
    if (this.isKnownToServer && !this.isRecovering) await this.sayGoodbyeOnLink().catch(ignore);
    this.stream.destroy();
    if (this.isKnownToServer) {
      await withTimeout(GOODBYE_CONNECT_MS, (signal) => this.connectToSayGoodbye(signal)).catch(ignore);
    }
    noteOver(this);
  }

  private async sayGoodbyeOnLink(): Promise<void> {
    if (this.resumable.sayGoodbye()) await withTimeout(GOODBYE_ON_LINK_MS, (signal) => this.nextFrame(signal));
  }

  private async connectToSayGoodbye(signal: AbortSignal): Promise<void> {
    const { link } = await resumeSession({ ...this.route, signal, purpose: 'goodbye' }, this.nextResumeRequest());
    const answered = new Promise<unknown>((resolve) => {
      link.start({ data: resolve, end: () => resolve(undefined), broken: resolve });
    });
    void link.send(encodeGoodbye());
    await unlessAborted(answered, signal).finally(() => link.destroy());
  }
}
