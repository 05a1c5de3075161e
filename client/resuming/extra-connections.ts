import { setMaxListeners } from 'node:events';
import type { ResumableLink } from '../../session/resumable/resumable-link.js';
import { hasCode } from '../../shared/system/errors.js';
import { KIB } from '../../shared/text/sizes.js';
import type { Route } from '../route.js';
import type { Transport } from '../transports/transport.js';
import { ConnectionCount } from './connection-count.js';
import { withTimeout } from './reconnect.js';

/** A command that only asks or moves the tape needs no second login. */
const MIN_PROGRESS = 64 * KIB;
const CONNECT_MS = 30_000;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 600_000;
/** After this many logins, something keeps cutting the connections, so each new one waits longer than the last. */
const PROMPT_LOGINS = 32;
/** More tries could lock the account, or get the address banned. */
const FINAL_CODES = ['ERR_LOGIN_REFUSED', 'ERR_TOKEN', 'ERR_HOST_KEY', 'ERR_CERTIFICATE', 'ERR_NO_RMT', 'ERR_BANNER'];

/** Enough for 1 Gbit/s at 100 ms, with Linux's usual window or with OpenSSH's smaller one. */
function countFor({ scheme }: Pick<Route, 'scheme'>): ConnectionCount {
  return new ConnectionCount(scheme === 'ssh' ? 6 : 4);
}

/** Adds connections to a link beside its first. If one cannot be made, the link goes on with fewer. */
export class ExtraConnections {
  private count: ConnectionCount;
  private attempts = new AbortController();
  private connecting = 0;
  private logins = 0;
  /** Whether to try one login before the others, so that a server that refuses them sees only one. */
  private isOneAtATime: boolean;
  private nextAttemptAt = 0;
  private pauseMs = FIRST_PAUSE_MS;

  /** `connect` logs in and joins the link. Unless the route fixes the number of connections, it is measured. */
  constructor(
    private readonly link: ResumableLink,
    private readonly route: Pick<Route, 'connections' | 'scheme'>,
    first: Transport,
    private readonly connect: (signal: AbortSignal) => Promise<void>,
  ) {
    this.count = countFor(route);
    this.isOneAtATime = first.mayHavePrompted === true;
  }

  /** Call for each frame received. */
  noteTraffic(): void {
    const { link } = this;
    const { progress, roundTripMs, isBackedUpEitherWay: isBackedUp } = link;
    if (progress < MIN_PROGRESS || !link.isInStep) return;
    const now = performance.now();
    const numbers = link.connectionNumbers;
    const isConnecting = this.connecting > 0;
    this.count.note({ now, progress, roundTripMs, isBackedUp, connections: numbers.length, isConnecting });
    const wanted = this.route.connections ?? this.count.wanted;
    for (const surplus of numbers.slice(wanted)) link.dropConnection(surplus);
    if (now < this.nextAttemptAt) return;
    const most = Math.min(wanted - numbers.length, this.isOneAtATime ? 1 : Infinity);
    while (this.connecting < most) void this.addOne();
  }

  /** Call when the link is lost or has ended. The next network path is measured afresh. */
  stop(): void {
    this.attempts.abort();
    this.attempts = new AbortController();
    this.count = countFor(this.route);
  }

  private async addOne(): Promise<void> {
    const { signal } = this.attempts;
    setMaxListeners(0, signal);
    this.connecting++;
    try {
      await withTimeout(CONNECT_MS, this.connect, signal);
      this.isOneAtATime = false;
      this.pauseMs = FIRST_PAUSE_MS;
      this.logins++;
      this.pauseAttempts(Math.min((this.logins - PROMPT_LOGINS) * FIRST_PAUSE_MS, LONGEST_PAUSE_MS));
    } catch (error) {
      if (!signal.aborted) this.noteFailure(error);
    } finally {
      this.connecting--;
    }
  }

  private pauseAttempts(ms: number): void {
    this.nextAttemptAt = Math.max(this.nextAttemptAt, performance.now() + ms);
  }

  private noteFailure(error: unknown): void {
    this.isOneAtATime = true;
    this.pauseAttempts(hasCode(error, ...FINAL_CODES) ? Infinity : this.pauseMs);
    this.pauseMs = Math.min(4 * this.pauseMs, LONGEST_PAUSE_MS);
  }
}
