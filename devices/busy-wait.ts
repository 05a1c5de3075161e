// `tar -cz` exits before its close has arrived, so the next command can meet a drive that is about to be free.
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, throwIfAborted } from '../shared/system/errors.js';

const PATIENCE_MS = 2000;
/** A real drive may flush its buffer and rewind a whole tape as it closes. */
const CLOSING_PATIENCE_MS = 15 * 60_000;
const POLL_MS = 25;

// A name in Linux's abstract socket space is seen by other processes and vanishes with its owner.
const beaconOf = (key: string): string => `\0tapewire-closing-${key}`;
const closingHere = new Set<string>();

/** Runs a close, or a short use that ends in one, and lets openers of the same drive know that it is worth their wait. */
export async function announceClosing<T>(key: string, close: () => Promise<T>): Promise<T> {
  const beacon = createServer((visitor) => visitor.destroy()).on('error', () => undefined);
  if (process.platform === 'linux') beacon.listen({ path: beaconOf(key), exclusive: true });
  closingHere.add(key);
  try {
    return await close();
  } finally {
    closingHere.delete(key);
    beacon.close();
  }
}

async function isClosing(key: string): Promise<boolean> {
  if (closingHere.has(key) || process.platform !== 'linux') return closingHere.has(key);
  const visitor = connect(beaconOf(key));
  const answered = new Promise<boolean>((resolve) =>
    visitor.on('connect', () => resolve(true)).on('error', () => resolve(false)),
  );
  return answered.finally(() => visitor.destroy());
}

/** Repeats `attempt` while it gives EBUSY: for a moment, or for as long as the holder is closing. */
export async function whenFree<T>(key: string, attempt: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  const start = Date.now();
  let deadline = start + PATIENCE_MS;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!hasCode(error, 'EBUSY')) throw error;
      if (await isClosing(key)) deadline = Math.min(Date.now() + PATIENCE_MS, start + CLOSING_PATIENCE_MS);
      if (Date.now() > deadline) throw error;
    }
    throwIfAborted(signal);
    await sleep(POLL_MS);
  }
}
