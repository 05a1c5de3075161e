// `tar -cz` exits before its close has arrived, so the next command can meet a drive that is about to be free.
import { hasCode } from '../shared/system/errors.js';
import { retry, type RetryPolicy } from '../shared/system/retry.js';
import { publishStatus, queryStatus } from './status-socket.js';
import { throwIfHeld } from './holds.js';

export interface WaitLimits {
  timeoutMs: number;
  pollMs: number;
}

export const LOCAL_WAIT: WaitLimits = { timeoutMs: 2000, pollMs: 25 };
/** A real drive may flush its buffer and rewind a whole tape as it closes. */
const CLOSING_TIMEOUT_MS = 15 * 60_000;

/**
 * Runs a close, or a short use that ends in one, and lets openers of the same drive know that it is worth their wait.
 */
export async function announceClosing<T>(key: string, close: () => Promise<T>): Promise<T> {
  const unpublish = publishStatus(`closing-${key}`);
  try {
    return await close();
  } finally {
    unpublish();
  }
}

async function isClosing(key: string): Promise<boolean> {
  return (await queryStatus(`closing-${key}`)) !== undefined;
}

/** Repeats `attempt` while it fails with EBUSY: briefly, or for as long as the drive's user is closing it. */
export async function whenFree<T>(
  key: string,
  attempt: () => Promise<T>,
  signal?: AbortSignal,
  { timeoutMs: timeoutMs, pollMs } = LOCAL_WAIT,
): Promise<T> {
  let limitMs = timeoutMs;
  const policy: RetryPolicy = async ({ error, waitedMs }) => {
    if (!hasCode(error, 'EBUSY')) return undefined;
    await throwIfHeld(key);
    if (await isClosing(key)) limitMs = Math.min(waitedMs + timeoutMs, CLOSING_TIMEOUT_MS);
    return waitedMs > limitMs ? undefined : pollMs;
  };
  return retry(attempt, policy, signal);
}
