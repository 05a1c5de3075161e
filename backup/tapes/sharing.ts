// Lets several hosts share a drive: a job waits for its turn, and for a drive that some other program has open.
import { randomBytes } from 'node:crypto';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { openAddress, type TransferOptions } from '../../client/open-address.js';
import { backOffMs } from '../../client/resuming/back-off.js';
import { contactIn } from '../../client/resuming/contact.js';
import { pause } from '../../client/resuming/redial.js';
import type { BulkDevice } from '../../shared/device/device.js';
import {
  hasCode,
  ignoring,
  orUndefinedOn,
  TapeError,
  throwIfAborted,
  toTapeError,
} from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { formatDuration } from '../../shared/text/durations.js';
import { fingerprintOf } from '../plan/origin.js';
import type { Plan } from '../plan/plan.js';

export interface DriveOptions extends TransferOptions {
  /** Milliseconds for which a busy drive is waited for, each time. */
  waitForDrive?: number | undefined;
}

const ENDING_PATIENCE_MS = 2000;

export async function whenDriveIsFree<T>(options: DriveOptions, attempt: () => Promise<T>): Promise<T> {
  const { waitForDrive = 0, signal, onNotice } = options;
  const deadline = performance.now() + waitForDrive;
  for (let pauses = 0; ; pauses++) {
    try {
      return await attempt();
    } catch (cause) {
      if (!hasCode(cause, 'EBUSY') || waitForDrive === 0) throw cause;
      const { reason, address } = toTapeError(cause);
      const [why] = reason.split(';');
      const limit = formatDuration(waitForDrive);
      if (performance.now() >= deadline) {
        throw new TapeError('EBUSY', `the drive is still busy after ${limit} (${why}); raise wait-for-drive`, {
          address,
        });
      }
      if (pauses === 0) onNotice?.(`waiting up to ${limit} for the drive (${why})`);
    }
    const left = Math.max(0, deadline - performance.now());
    await pause(Math.min(backOffMs(pauses), left), signal);
  }
}

/** Gives the open file, if no other job of this plan is alive. */
function lockJob({ catalog }: Plan): number | undefined {
  const fd = ignoring(['ENOENT', 'ENOTDIR', 'EACCES', 'EROFS', 'ENOSPC'], () =>
    openSync(join(catalog, 'job'), 'a', 0o600),
  );
  if (fd === undefined || tryLock(fd)) return fd;
  closeSync(fd);
  return undefined;
}

/** The turn outlasts the job's signal, since an interrupted job still puts tapes back. `leaving` cuts it off. */
async function takeTurn(
  address: string,
  options: DriveOptions,
  leaving: AbortController,
): Promise<BulkDevice | undefined> {
  const leave = (): void => leaving.abort();
  const open = (): Promise<BulkDevice> =>
    openAddress(address, { access: 'read', turn: true }, { ...options, signal: leaving.signal });
  throwIfAborted(options.signal);
  options.signal?.addEventListener('abort', leave);
  try {
    // A stock server gives no turns, and nor does an older one of ours.
    return await whenDriveIsFree(options, open).catch(orUndefinedOn('ENOTSUP'));
  } finally {
    options.signal?.removeEventListener('abort', leave);
  }
}

/** The job's outcome is known by now, so a broken link is not waited for. The server frees the turn by itself then. */
async function endTurn(turn: BulkDevice, leaving: AbortController): Promise<void> {
  const timer = setTimeout(() => leaving.abort(), ENDING_PATIENCE_MS);
  await turn.close().catch(() => undefined);
  clearTimeout(timer);
}

/**
 * Runs `work` while no other job that takes turns uses the drive. A plan's only live job has the plan's own id, so the
 * server ends at once what a killed one has left held. Any other gets a new id, and can end nothing.
 */
export async function inTurn<T>(plan: Plan, options: DriveOptions, work: () => Promise<T>): Promise<T> {
  const lock = lockJob(plan);
  contactIn(options).job = lock === undefined ? randomBytes(16).toString('hex') : fingerprintOf(plan);
  const leaving = new AbortController();
  let turn: BulkDevice | undefined;
  try {
    turn = await takeTurn(plan.tape, options, leaving);
    return await work();
  } finally {
    if (turn) await endTurn(turn, leaving);
    if (lock !== undefined) closeSync(lock);
  }
}
