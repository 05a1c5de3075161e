// `tar -cz` exits before its close has arrived, so the next command can meet a drive that is about to be free.
import { hasCode } from '../shared/system/errors.js';
import { retry, type RetryPolicy } from '../shared/system/retry.js';
import { lightBeacon, visitBeacon } from './beacon.js';
import { throwIfHeld } from './holds.js';

export interface Pace {
  patienceMs: number;
  pollMs: number;
}

export const LOCAL_PACE: Pace = { patienceMs: 2000, pollMs: 25 };
/** A real drive may flush its buffer and rewind a whole tape as it closes. */
const CLOSING_PATIENCE_MS = 15 * 60_000;

/** Runs a close, or a short use that ends in one, and lets openers of the same drive know that it is worth their wait. */
export async function announceClosing<T>(key: string, close: () => Promise<T>): Promise<T> {
  const putOut = lightBeacon(`closing-${key}`);
  try {
    return await close();
  } finally {
    putOut();
  }
}

async function isClosing(key: string): Promise<boolean> {
  return (await visitBeacon(`closing-${key}`)) !== undefined;
}

/** Repeats `attempt` while it gives EBUSY: for a moment, or for as long as the holder is closing. */
export async function whenFree<T>(
  key: string,
  attempt: () => Promise<T>,
  signal?: AbortSignal,
  { patienceMs, pollMs } = LOCAL_PACE,
): Promise<T> {
  let limitMs = patienceMs;
  const policy: RetryPolicy = async ({ error, waitedMs }) => {
    if (!hasCode(error, 'EBUSY')) return undefined;
    await throwIfHeld(key);
    if (await isClosing(key)) limitMs = Math.min(waitedMs + patienceMs, CLOSING_PATIENCE_MS);
    return waitedMs > limitMs ? undefined : pollMs;
  };
  return retry(attempt, policy, signal);
}
