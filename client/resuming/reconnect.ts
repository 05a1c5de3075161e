// The retry policies for connecting: which failures are worth another try, and for how long.
import type { Terms } from '../../protocol/resumption.js';
import { hasCode, throwIfAborted, type TapeError } from '../../shared/system/errors.js';
import { backOffMs, retry, type RetryPolicy } from '../../shared/system/retry.js';
import { withEitherSignal, type Work } from '../../shared/system/signals.js';
import { ConnectFailure, type ConnectFailureKind } from '../transports/transport.js';
import { waitsForLinks } from './live-sessions.js';

/** How long to retry a server that refuses: it has most likely lost its sessions, but a tunnel may be restarting. */
const REFUSALS_MS = 6000;
const LONGEST_PAUSE_AFTER_REFUSAL_MS = 1000;
/** A proxy whose server is gone hangs up at once. A later hang-up may be a link that has timed out. */
const PROMPT_HANG_UP_MS = 3000;
/** An attempt that starts just before the deadline still gets this long. */
const LAST_ATTEMPT_MS = 2000;
const FIRST_CONNECTION_TRIES = 5;

/** Returns undefined for a failure that no retry can cure, such as a refused login. */
function failureKindOf(error: unknown): ConnectFailureKind | undefined {
  if (error instanceof ConnectFailure) return error.kind;
  if (hasCode(error, 'ERR_CONNECTION_LOST')) return 'cut';
  // The server may still count our dead connections against its limit.
  if (hasCode(error, 'EBUSY')) return 'unreachable';
  return hasCode(error, 'ERR_CONNECT') ? 'refused' : undefined;
}

/** Runs `attempt` with a signal that fires with `signal`, or after `limitMs`. */
export async function withTimeout<T>(limitMs: number, attempt: Work<T>, signal?: AbortSignal): Promise<T> {
  throwIfAborted(signal);
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(), limitMs);
  try {
    return await withEitherSignal([signal, limit.signal], attempt);
  } catch (error) {
    throwIfAborted(signal);
    throw limit.signal.aborted ? new ConnectFailure('unreachable', 'the server does not answer') : error;
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Nothing has been opened yet, so a connection that is cut or stalls is simply made again. Other failures are final.
 */
export async function connectFirst<T>(attempt: () => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  let hasStalled = false;
  const policy: RetryPolicy = ({ error, tries }) => {
    const kind = failureKindOf(error);
    // Each stall takes half a minute to detect.
    const isWorthAnother = kind === 'cut' || (kind === 'stalled' && !hasStalled && waitsForLinks());
    hasStalled ||= kind === 'stalled';
    return isWorthAnother && tries < FIRST_CONNECTION_TRIES ? backOffMs(tries - 1) : undefined;
  };
  return retry(attempt, policy, signal);
}

/** Retries a connection during one outage. */
export class Reconnector {
  private readonly deadline: number;
  /** Doubles after each attempt that times out, to allow for a very slow link or a password that is being typed. */
  private attemptTimeoutMs: number;
  private refusedSince: number | undefined;

  constructor(
    terms: Terms,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.deadline = performance.now() + terms.holdMs;
    this.attemptTimeoutMs = terms.silenceMs;
  }

  /** Repeats `attempt` until it succeeds. Throws the last failure when no more tries are worth making. */
  async until<T>(attempt: Work<T>, onFailure?: (error: TapeError) => void): Promise<T> {
    let start = 0;
    const limited = (): Promise<T> => {
      start = performance.now();
      return withTimeout(
        Math.min(this.attemptTimeoutMs, Math.max(this.deadline - start, LAST_ATTEMPT_MS)),
        attempt,
        this.signal,
      );
    };
    const policy: RetryPolicy = ({ error, tries }) => {
      if (!this.isWorthAnother(error, performance.now() - start)) return undefined;
      onFailure?.(error as TapeError);
      const longest = this.refusedSince === undefined ? Infinity : LONGEST_PAUSE_AFTER_REFUSAL_MS;
      return Math.min(backOffMs(tries - 1), longest, Math.max(0, this.deadline - performance.now()));
    };
    return retry(limited, policy, this.signal);
  }

  private isWorthAnother(error: unknown, tookMs: number): boolean {
    const kind = failureKindOf(error);
    const now = performance.now();
    if (kind === undefined || now >= this.deadline) return false;
    // A timer may fire a little early.
    if (tookMs > 0.9 * this.attemptTimeoutMs) this.attemptTimeoutMs *= 2;
    const isRefusal = kind === 'refused' || (kind === 'cut' && tookMs < PROMPT_HANG_UP_MS);
    this.refusedSince = isRefusal ? (this.refusedSince ?? now) : undefined;
    return now - (this.refusedSince ?? now) < REFUSALS_MS;
  }
}
