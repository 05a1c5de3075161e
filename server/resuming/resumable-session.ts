import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { GREETING, GREETING_ERRNO } from '../../protocol/extensions.js';
import { encodeErrorLines, encodeOkLine } from '../../protocol/replies.js';
import { encodeTicket, MAX_CONNECTIONS, type ResumeRequest, type Ticket } from '../../protocol/resumption.js';
import { CompressingLink } from '../../session/compression/compressing-link.js';
import type { SessionHost } from '../../session/host.js';
import { ResumableLink } from '../../session/resumable/resumable-link.js';
import { heartbeatMsFor } from '../../session/resumable/heartbeat.js';
import { runSession, type SessionEnd } from '../../session/session.js';
import type { Link } from '../../shared/link/link.js';
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { sameToken } from '../access/token.js';
import { DEFAULT_PEER_TIMEOUT, DEFAULT_RESUME_TIMEOUT } from '../options.js';
import { DeviceWatch } from './device-watch.js';
import { Hold } from './hold.js';
import { noFurtherConnection, unknownSession, type Registry } from './registry.js';
import type { Identity, Login } from './login.js';

/** A new connection costs little, so the client gives up on a silent one sooner than the server does. */
const LONGEST_CLIENT_SILENCE_MS = 30_000;
/** A client that is alive comes back within this time after a reset. Until then, no open ends its hold. */
const GRACE_MS = 1000;
const GREETING_BYTES = 1000;
/** No request is served while more bytes than the largest automatic window are unconfirmed. */
const MAX_UNCONFIRMED = 64 * MIB;

/** A session that outlives its connections. Between two connections it is held, with its device just as it is. */
export class ResumableSession {
  readonly id = randomBytes(12).toString('hex');
  /** When the link was lost, on the clock of `performance`. Unset while the client is there. */
  lostAt: number | undefined;
  private readonly ticket: Ticket;
  private readonly link: ResumableLink;
  private readonly stream: CompressingLink;
  private readonly watch: DeviceWatch;
  private hold: Hold | undefined;
  private lastAttempt = 0;
  private isEnding = false;
  private running: Promise<unknown> = Promise.resolve();

  constructor(
    readonly login: Login,
    host: SessionHost,
    private readonly registry: Registry,
  ) {
    const { resumeTimeout = DEFAULT_RESUME_TIMEOUT, peerTimeout = DEFAULT_PEER_TIMEOUT } = login.options;
    const peerMs = Math.ceil(peerTimeout * 1000);
    this.ticket = {
      id: this.id,
      secret: randomBytes(32).toString('hex'),
      holdMs: Math.ceil(resumeTimeout * 1000),
      silenceMs: Math.min(peerMs, LONGEST_CLIENT_SILENCE_MS),
    };
    this.watch = new DeviceWatch(login, host, () => this.publishHold());
    this.link = new ResumableLink(
      {
        lost: (reason) => this.noteLoss(reason),
        silent: () => this.noteSilence(peerTimeout),
        heard: () => this.noteReturn(),
        peerLeft: (kind) => (kind === 'end' ? this.stopResuming() : this.acceptGoodbye()),
      },
      { beatMs: heartbeatMsFor(this.ticket), silenceMs: peerMs, mostUnconfirmed: MAX_UNCONFIRMED },
    );
    this.stream = new CompressingLink(this.link);
  }

  /** Whether the session has no connection, and so does not count against `max-connections`. */
  get isDisconnected(): boolean {
    return this.hold?.isSilent === false;
  }

  /** The bytes of replies that the client has not confirmed. */
  get keptBytes(): number {
    return this.stream.unconfirmedBytes;
  }

  get hasDevice(): boolean {
    return (this.watch.transfer ?? this.watch.turn) !== undefined;
  }

  /** Greets the client on its first connection, and serves it until the session ends. */
  async run(first: Link, stop: AbortSignal): Promise<SessionEnd> {
    const greeting = `${GREETING} ${encodeTicket(this.ticket)}`;
    const running = runSession(this.stream, this.watch.host, stop);
    this.running = running;
    void first.send([encodeErrorLines(GREETING_ERRNO, greeting, GREETING_BYTES)]);
    this.link.attach(first, { number: 0, stage: 'following' });
    try {
      return await running;
    } finally {
      this.stopResuming();
      this.registry.remove(this);
    }
  }

  /** Implements `Registry.resume` for this session. */
  async resume(request: ResumeRequest, { owner, who }: Identity, link: Link): Promise<void> {
    if (!sameToken(request.secret, this.ticket.secret) || owner !== this.login.owner) throw unknownSession();
    this.checkIsNewest(request);
    if (request.joins) return this.join(request, link);
    await this.checkRights();
    this.checkIsNewest(request);
    this.lastAttempt = request.attempt;
    // The client has noticed a break that we have not.
    if (!this.isDisconnected) this.breakLink('the client has connected again');
    if (this.isEnding) throw unknownSession();
    Object.assign(this.login.who, who);
    await this.useConnection(request, link);
  }

  /** Implements `Registry.release` for this session. */
  async release(owner: string): Promise<boolean> {
    if (owner !== this.login.owner || this.hold?.isSilent) return false;
    const { hold, lostAt = 0 } = this;
    await sleep(Math.max(0, lostAt + GRACE_MS - performance.now()));
    if (hold && hold === this.hold) this.giveUp('the same user has asked for the device');
    if (this.isEnding) await this.running;
    return true;
  }

  breakLink(reason: string): void {
    this.link.dropConnections();
    this.noteLoss(reason);
  }

  /** Closes the device as a lost connection does. */
  giveUp(reason: string): void {
    if (this.isEnding) return;
    this.reportEnd(reason);
    this.link.fail(new Error(reason));
  }

  private async join(request: ResumeRequest, link: Link): Promise<void> {
    const numbers = this.link.connectionNumbers;
    if (this.hold || !this.link.isInStep || numbers.length >= MAX_CONNECTIONS || numbers.includes(request.attempt)) {
      throw noFurtherConnection();
    }
    await this.useConnection(request, link);
  }

  /** Resolves when the session has no more use for the connection. */
  private useConnection({ attempt: number, joins }: ResumeRequest, link: Link): Promise<void> {
    return new Promise((onGone) => {
      const options = { number, stage: 'following', onGone } as const;
      void link.send([encodeOkLine(0)]);
      if (joins) this.link.join(link, options);
      else this.link.attach(link, options);
    });
  }

  private acceptGoodbye(): void {
    if (!this.isEnding) this.reportEnd('the client was interrupted');
    this.link.returnGoodbye();
  }

  private reportEnd(reason: string): void {
    this.stopResuming();
    this.login.host.report({ type: 'given-up', transfer: this.watch.transfer, reason });
  }

  private checkIsNewest({ attempt }: ResumeRequest): void {
    if (this.isEnding || attempt <= this.lastAttempt) throw unknownSession();
  }

  private async checkRights(): Promise<void> {
    try {
      await this.watch.checkRights();
    } catch (error) {
      this.giveUp(reasonOf(error));
      throw new TapeError('EACCES', reasonOf(error));
    }
  }

  private noteLoss(reason: string): void {
    // The limit on held sessions counts only what is unconfirmed.
    this.stream.bufferPool.dropSpare();
    // A connection that broke before it had resumed anything does not lengthen the hold.
    if (this.isDisconnected) return;
    this.startHold(reason, { isSilent: false });
    this.registry.noteHold(this);
  }

  private noteSilence(seconds: number): void {
    if (!this.hold) this.startHold(`the client has been silent for ${seconds} s`, { isSilent: true });
  }

  private startHold(reason: string, { isSilent }: { isSilent: boolean }): void {
    if (this.isEnding) return;
    const { user, peer } = this.login.who;
    const isFirstHold = this.hold === undefined;
    this.hold?.lift();
    this.hold = new Hold({
      sessionId: this.id,
      jobId: () => (this.watch.turn ?? this.watch.transfer)?.jobId,
      client: peer ? `${user} at ${peer}` : user,
      holdMs: this.ticket.holdMs,
      isSilent,
      onExpiry: () => this.giveUp('the client did not come back in time'),
    });
    this.lostAt = performance.now();
    this.publishHold();
    const { transfer } = this.watch;
    if (isFirstHold) this.login.host.report({ type: 'link-lost', transfer, reason, until: this.hold.until });
  }

  private noteReturn(): void {
    if (this.lostAt === undefined) return;
    const afterMs = performance.now() - this.lostAt;
    this.liftHold();
    this.login.host.report({ type: 'resumed', transfer: this.watch.transfer, afterMs });
  }

  private stopResuming(): void {
    this.isEnding = true;
    this.liftHold();
  }

  private liftHold(): void {
    this.hold?.lift();
    this.hold = undefined;
    this.lostAt = undefined;
    this.publishHold();
  }

  /** An open or a close that was under way may end during a hold. */
  private publishHold(): void {
    const { transfer } = this.watch;
    if (transfer) transfer.heldUntil = this.hold?.until;
    this.hold?.announce(this.watch.lockKeys(this.hold));
  }
}
