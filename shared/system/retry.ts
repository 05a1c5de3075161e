import { setTimeout as sleep } from 'node:timers/promises';
import { throwIfAborted } from './errors.js';

export interface Failure {
  error: unknown;
  /** How many attempts have failed, this one included. */
  tries: number;
  /** The time since the first attempt began, on a monotonic clock. */
  waitedMs: number;
}

/** Returns the milliseconds before the next attempt, or undefined to give up. A policy may also throw. */
export type RetryPolicy = (failure: Failure) => number | undefined | Promise<number | undefined>;

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 5000;

/** A pause that doubles with each earlier one in a row. */
export function backOffMs(earlierPauses: number): number {
  return Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** earlierPauses);
}

export async function pause(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  await sleep(milliseconds, undefined, { signal }).catch(() => undefined);
  throwIfAborted(signal);
}

/** Repeats `attempt` until it succeeds. If the policy gives up, the last failure is thrown. */
export async function retry<T>(attempt: () => T | Promise<T>, policy: RetryPolicy, signal?: AbortSignal): Promise<T> {
  const start = performance.now();
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      const pauseMs = await policy({ error, tries, waitedMs: performance.now() - start });
      if (pauseMs === undefined) throw error;
      await pause(pauseMs, signal);
    }
  }
}
