import { setTimeout as sleep } from 'node:timers/promises';

const MAX_AGE_MS = 60_000;
/** The wait for an answer is shorter than the time after which Prometheus gives up. */
const TIMEOUT_MS = 8000;

/** The last answer to a question that is slow, or that should not be asked often. */
export class Sampled<T> {
  last: T | undefined;
  private asking: Promise<unknown> | undefined;
  private askedAt = -Infinity;
  private askedAfter = 0;

  /** `ask` must not reject. */
  constructor(private readonly ask: () => Promise<T>) {}

  /** Asks again if the answer is old, or if `events` has changed since. Waits for at most `TIMEOUT_MS`. */
  async refresh(events: number): Promise<void> {
    const isStale = performance.now() - this.askedAt > MAX_AGE_MS || events !== this.askedAfter;
    if (isStale && !this.asking) {
      this.askedAt = performance.now();
      this.askedAfter = events;
      this.asking = this.askAndKeep();
    }
    const remainingMs = this.askedAt + TIMEOUT_MS - performance.now();
    if (this.asking && remainingMs > 0) {
      await Promise.race([this.asking, sleep(remainingMs, undefined, { ref: false })]);
    }
  }

  private async askAndKeep(): Promise<void> {
    this.last = await this.ask();
    this.asking = undefined;
  }
}
