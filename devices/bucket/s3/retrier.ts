import { throwIfAborted } from '../../../shared/system/errors.js';
import { retry, type RetryPolicy } from '../../../shared/system/retry.js';
import { isTransient } from './failures.js';

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 4000;
/** The timeout for a store that has never answered, or has just timed out. A typo should not take a minute to show. */
const SHORT_TIMEOUT_MS = 8000;

/** The retry policy of one store: repeats a request, with growing pauses, until it succeeds or times out. */
export class Retrier {
  private isAnswering = false;

  constructor(private readonly timeoutMs: number) {}

  /** Rejects with the last attempt's own error. Each attempt gets a signal that fires if the attempt fails. */
  async repeat<T>(attempt: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    let firstFailureMs: number | undefined;
    const policy: RetryPolicy = ({ error, tries, waitedMs }) => {
      throwIfAborted(signal);
      if (!isTransient(error)) return undefined;
      // The timeout counts from the first failure, since a large piece may have been long in transit.
      firstFailureMs ??= waitedMs;
      const limitMs = this.isAnswering ? firstFailureMs + this.timeoutMs : Math.min(this.timeoutMs, SHORT_TIMEOUT_MS);
      if (waitedMs >= limitMs) {
        this.isAnswering = false;
        return undefined;
      }
      const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** (tries - 1), LONGEST_PAUSE_MS);
      // The jitter keeps servers from coming back all at once.
      return Math.min(limitMs - waitedMs, (pauseMs * (1 + Math.random())) / 2);
    };
    const result = await retry(() => once(attempt, signal), policy, signal);
    this.isAnswering = true;
    return result;
  }
}

/**
 * Aborts what is left of a failed attempt. A store may refuse an upload before it has taken all of it, and the caller
 * will reuse that memory.
 */
async function once<T>(attempt: (signal: AbortSignal) => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  throwIfAborted(signal);
  const own = new AbortController();
  const end = (): void => own.abort();
  signal?.addEventListener('abort', end);
  try {
    return await attempt(own.signal);
  } catch (error) {
    end();
    throw error;
  } finally {
    signal?.removeEventListener('abort', end);
  }
}
