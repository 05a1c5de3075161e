import { setTimeout as sleep } from 'node:timers/promises';

/** Polls for something that another process or a timer will do, and throws once the deadline has passed. */
export async function until(condition, { timeoutMs = 60_000, intervalMs = 20 } = {}) {
  const deadline = performance.now() + timeoutMs;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`still false after ${timeoutMs / 1000} s: ${condition}`);
    await sleep(intervalMs);
  }
}
