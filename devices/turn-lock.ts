// Takes a turn at a drive, and keeps everybody else to what that turn allows.
import type { Exclusion, Turn } from '../shared/device/turn.js';
import { hasCode, TapeError } from '../shared/system/errors.js';
import { retry, type RetryPolicy } from '../shared/system/retry.js';
import { LOCAL_WAIT, whenFree, type WaitLimits } from './busy-wait.js';
import { DeviceHeld, throwIfHeld } from './holds.js';

/** The lock behind the turns at one drive. */
export interface TurnLock {
  readonly key: string;
  readonly waitLimits?: WaitLimits;
  /** Rejects with `EBUSY` at once. */
  take(whom: Exclusion): Promise<Turn>;
  /** Returns whom the current turn keeps out, or undefined if nobody has the turn. */
  excluded(): Promise<Exclusion | undefined>;
}

export interface TurnCaller {
  signal?: AbortSignal | undefined;
  /** The turn that the caller has. */
  turn?: Turn | undefined;
}

/** A job that asks for a tape may have lost its link for a moment. Its client tries again within this time. */
const RECONNECT_TIMEOUT_MS = 8000;

export function turnIsTaken(): TapeError {
  return new TapeError('EBUSY', 'another job is using the drive; wait until it has ended');
}

export function takeTurn(lock: TurnLock, whom: Exclusion, signal: AbortSignal | undefined): Promise<Turn> {
  return whenFree(lock.key, () => lock.take(whom), signal, lock.waitLimits);
}

/**
 * Throws `EBUSY` if another job has the drive. While that job waits for a tape, others may change, move and erase
 * tapes, and the result is false: they may write no records.
 */
export async function awaitAdmission(lock: TurnLock, { turn, signal }: TurnCaller): Promise<boolean> {
  if (turn?.key === lock.key) return true;
  const { timeoutMs, pollMs } = lock.waitLimits ?? LOCAL_WAIT;
  let excluded: Exclusion | undefined;
  const attempt = async (): Promise<boolean> => {
    excluded = await lock.excluded();
    if (excluded === undefined || excluded === 'turns') return true;
    await throwIfHeld(lock.key);
    if (excluded === 'all') throw turnIsTaken();
    return false;
  };
  const policy: RetryPolicy = ({ error, waitedMs }) => {
    if (!hasCode(error, 'EBUSY') || (error instanceof DeviceHeld && excluded === 'all')) return undefined;
    return waitedMs < (excluded === 'all' ? timeoutMs : RECONNECT_TIMEOUT_MS) ? pollMs : undefined;
  };
  return retry(attempt, policy, signal);
}
