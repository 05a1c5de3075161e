import { setTimeout as sleep } from 'node:timers/promises';
import { throwIfAborted } from '../../../shared/system/errors.js';
import { mayPass } from './failures.js';

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 4000;
/** For a store that has never answered, or has just failed for good. A typo should not take a minute to show. */
const BRIEF_PATIENCE_MS = 8000;

/** Repeats the requests to one store, with growing pauses, until they succeed or the patience is used up. */
export class Patience {
  private isAnswering = false;

  constructor(private readonly patienceMs: number) {}

  /** Rejects with the last attempt's own error. Each attempt gets a signal that ends what is left of it. */
  async repeat<T>(attempt: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const startedAt = performance.now();
    let firstFailureAt: number | undefined;
    for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
      try {
        const result = await once(attempt, signal);
        this.isAnswering = true;
        return result;
      } catch (error) {
        throwIfAborted(signal);
        if (!mayPass(error)) throw error;
        // The time counts from the failure, since a large piece may have been long on its way.
        firstFailureAt ??= performance.now();
        const leftMs = this.deadline(startedAt, firstFailureAt) - performance.now();
        if (leftMs <= 0) {
          this.isAnswering = false;
          throw error;
        }
        // The random part keeps servers from coming back all at once.
        await sleep(Math.min(leftMs, (pauseMs * (1 + Math.random())) / 2), undefined, { signal });
      }
    }
  }

  private deadline(startedAt: number, firstFailureAt: number): number {
    if (this.isAnswering) return firstFailureAt + this.patienceMs;
    return startedAt + Math.min(this.patienceMs, BRIEF_PATIENCE_MS);
  }
}

/** A store may refuse an upload before it has taken all of it, and the caller will use that memory again. */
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
