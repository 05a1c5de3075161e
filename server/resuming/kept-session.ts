import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { GREETING, GREETING_ERRNO } from '../../protocol/extensions.js';
import { encodeErrorLines, encodeOkLine } from '../../protocol/replies.js';
import { encodeTicket, MOST_CONNECTIONS, type Claim, type Ticket } from '../../protocol/resumption.js';
import { CompressingLink } from '../../session/compression/compressing-link.js';
import type { SessionHost } from '../../session/host.js';
import { LastingLink } from '../../session/lasting/lasting-link.js';
import { beatFor } from '../../session/lasting/pulse.js';
import { runSession, type SessionEnd } from '../../session/session.js';
import type { Link } from '../../shared/link/link.js';
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { sameToken } from '../access/token.js';
import { DEFAULT_PEER_TIMEOUT, DEFAULT_RESUME_TIMEOUT } from '../options.js';
import { DeviceWatch } from './device-watch.js';
import { Hold } from './hold.js';
import { noFurtherConnection, unknownSession, type Registry } from './registry.js';
import type { Arrival, Visitor } from './visitor.js';

/** Trying a new connection does no harm, so the client waits for less than the server does. */
const LONGEST_CLIENT_SILENCE_MS = 30_000;
/** A client that is alive comes back within this time after a reset. Until then, no open ends its hold. */
const GRACE_MS = 1000;
const GREETING_BYTES = 1000;
/** No request is served while more than this is unconfirmed. It is the largest window that sizes itself. */
const MOST_UNCONFIRMED = 64 * MIB;

/** A session that outlives its connections. Between two of them it is held, with its device just as it is. */
export class KeptSession {
  readonly id = randomBytes(12).toString('hex');
  /** When the link was lost, on the clock of `performance`. Undefined while the client is there. */
  lostAt: number | undefined;
  private readonly ticket: Ticket;
  private readonly link: LastingLink;
  private readonly stream: CompressingLink;
  private readonly watch: DeviceWatch;
  private hold: Hold | undefined;
  private lastAttempt = 0;
  private isEnding = false;
  private running: Promise<unknown> = Promise.resolve();

  constructor(
    readonly visitor: Visitor,
    host: SessionHost,
    private readonly registry: Registry,
  ) {
    const { resumeTimeout = DEFAULT_RESUME_TIMEOUT, peerTimeout = DEFAULT_PEER_TIMEOUT } = visitor.options;
    const peerMs = Math.ceil(peerTimeout * 1000);
    this.ticket = {
      id: this.id,
      secret: randomBytes(32).toString('hex'),
      holdMs: Math.ceil(resumeTimeout * 1000),
      silenceMs: Math.min(peerMs, LONGEST_CLIENT_SILENCE_MS),
    };
    this.watch = new DeviceWatch(visitor, host, () => this.showHold());
    this.link = new LastingLink(
      {
        lost: (reason) => this.noteLoss(reason),
        silent: () => this.noteSilence(peerTimeout),
        heard: () => this.noteReturn(),
        peerLeft: (kind) => (kind === 'end' ? this.stopKeeping() : this.takeGoodbye()),
      },
      { beatMs: beatFor(this.ticket), silenceMs: peerMs, mostUnconfirmed: MOST_UNCONFIRMED },
    );
    this.stream = new CompressingLink(this.link);
  }

  /** Whether it has no connection, and so counts against no limit on those. */
  get isAdrift(): boolean {
    return this.hold?.isSilent === false;
  }

  /** Replies that the client has not confirmed. */
  get keptBytes(): number {
    return this.stream.unconfirmedBytes;
  }

  get hasDevice(): boolean {
    return (this.watch.transfer ?? this.watch.turn) !== undefined;
  }

  /** Greets the client on its first connection, and serves it to the end, on however many more. */
  async run(first: Link, stop: AbortSignal): Promise<SessionEnd> {
    const greeting = `${GREETING} ${encodeTicket(this.ticket)}`;
    const running = runSession(this.stream, this.watch.host, stop);
    this.running = running;
    void first.send([encodeErrorLines(GREETING_ERRNO, greeting, GREETING_BYTES)]);
    this.link.attach(first, { number: 0, stage: 'following' });
    try {
      return await running;
    } finally {
      this.stopKeeping();
      this.registry.remove(this);
    }
  }

  /** As `Registry.resume`. */
  async resume(claim: Claim, { owner, who }: Arrival, link: Link): Promise<void> {
    if (!sameToken(claim.secret, this.ticket.secret) || owner !== this.visitor.owner) throw unknownSession();
    this.checkIsNewest(claim);
    if (claim.joins) return this.join(claim, link);
    await this.checkRights();
    this.checkIsNewest(claim);
    this.lastAttempt = claim.attempt;
    // The client has noticed a break that we have not.
    if (!this.isAdrift) this.breakLink('the client has connected again');
    if (this.isEnding) throw unknownSession();
    Object.assign(this.visitor.who, who);
    await this.carry(claim, link);
  }

  /** As `Registry.release`. */
  async release(owner: string): Promise<boolean> {
    if (owner !== this.visitor.owner || this.hold?.isSilent) return false;
    const { hold, lostAt = 0 } = this;
    await sleep(Math.max(0, lostAt + GRACE_MS - performance.now()));
    if (hold && hold === this.hold) this.giveUp('the same user has asked for the device');
    if (this.isEnding) await this.running;
    return true;
  }

  breakLink(reason: string): void {
    this.link.dropCarriers();
    this.noteLoss(reason);
  }

  /** Closes the device as a lost connection does. */
  giveUp(reason: string): void {
    if (this.isEnding) return;
    this.reportEnd(reason);
    this.link.fail(new Error(reason));
  }

  private async join(claim: Claim, link: Link): Promise<void> {
    const numbers = this.link.carrierNumbers;
    if (this.hold || !this.link.isInStep || numbers.length >= MOST_CONNECTIONS || numbers.includes(claim.attempt)) {
      throw noFurtherConnection();
    }
    await this.carry(claim, link);
  }

  /** Resolves when the session has no more use for the connection. */
  private carry({ attempt: number, joins }: Claim, link: Link): Promise<void> {
    return new Promise((onGone) => {
      const options = { number, stage: 'following', onGone } as const;
      void link.send([encodeOkLine(0)]);
      if (joins) this.link.join(link, options);
      else this.link.attach(link, options);
    });
  }

  private takeGoodbye(): void {
    if (!this.isEnding) this.reportEnd('the client was interrupted');
    this.link.returnGoodbye();
  }

  private reportEnd(reason: string): void {
    this.stopKeeping();
    this.visitor.host.report({ type: 'given-up', transfer: this.watch.transfer, reason });
  }

  private checkIsNewest({ attempt }: Claim): void {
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
    this.stream.lender.dropSpare();
    // A connection that broke before it had resumed anything does not lengthen the hold.
    if (this.isAdrift) return;
    this.startHold(reason, { isSilent: false });
    this.registry.noteHold(this);
  }

  private noteSilence(seconds: number): void {
    if (!this.hold) this.startHold(`the client has been silent for ${seconds} s`, { isSilent: true });
  }

  private startHold(reason: string, { isSilent }: { isSilent: boolean }): void {
    if (this.isEnding) return;
    const { user, peer } = this.visitor.who;
    const isNews = this.hold === undefined;
    this.hold?.lift();
    this.hold = new Hold({
      sessionId: this.id,
      job: () => (this.watch.turn ?? this.watch.transfer)?.job,
      holder: peer ? `${user} at ${peer}` : user,
      holdMs: this.ticket.holdMs,
      isSilent,
      onExpiry: () => this.giveUp('the client did not come back in time'),
    });
    this.lostAt = performance.now();
    this.showHold();
    const { transfer } = this.watch;
    if (isNews) this.visitor.host.report({ type: 'link-lost', transfer, reason, until: this.hold.until });
  }

  private noteReturn(): void {
    if (this.lostAt === undefined) return;
    const afterMs = performance.now() - this.lostAt;
    this.liftHold();
    this.visitor.host.report({ type: 'resumed', transfer: this.watch.transfer, afterMs });
  }

  private stopKeeping(): void {
    this.isEnding = true;
    this.liftHold();
  }

  private liftHold(): void {
    this.hold?.lift();
    this.hold = undefined;
    this.lostAt = undefined;
    this.showHold();
  }

  /** An open or a close that was under way may end during a hold. */
  private showHold(): void {
    const { transfer } = this.watch;
    if (transfer) transfer.heldUntil = this.hold?.until;
    this.hold?.announce(this.watch.lockKeys(this.hold));
  }
}
