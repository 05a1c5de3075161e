// Lets several hosts share a drive: a job waits for its turn, and for a drive that some other program has open.
import { randomBytes } from 'node:crypto';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openAddress, type TransferOptions } from '../../client/open-address.js';
import { backOffMs } from '../../client/resuming/back-off.js';
import { contactIn } from '../../client/resuming/contact.js';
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
    const pause = Math.min(backOffMs(pauses), Math.max(0, deadline - performance.now()));
    await sleep(pause, undefined, { signal }).catch(() => throwIfAborted(signal));
  }
}

/** Gives the open file, if no other job of this plan is alive. */
function lockJob({ catalog }: Plan): number | undefined {
  const fd = ignoring(['ENOENT', 'ENOTDIR', 'EACCES', 'EROFS', 'ENOSPC'], () => openSync(join(catalog, 'job'), 'a'));
  if (fd === undefined || tryLock(fd)) return fd;
  closeSync(fd);
  return undefined;
}

/** Undefined where there are no turns: on a stock server, and on an older one of ours. */
function takeTurn(address: string, options: DriveOptions): Promise<BulkDevice | undefined> {
  const open = (): Promise<BulkDevice> => openAddress(address, { access: 'read', turn: true }, options);
  return whenDriveIsFree(options, open).catch(orUndefinedOn('ENOTSUP'));
}

/**
 * Runs `work` while no other job that takes turns uses the drive. A plan's only live job has the plan's own id, so the
 * server ends at once what a killed one has left held. Any other gets a new id, and can end nothing.
 */
export async function inTurn<T>(plan: Plan, options: DriveOptions, work: () => Promise<T>): Promise<T> {
  const lock = lockJob(plan);
  contactIn(options).job = lock === undefined ? randomBytes(16).toString('hex') : fingerprintOf(plan);
  let turn: BulkDevice | undefined;
  try {
    turn = await takeTurn(plan.tape, options);
    return await work();
  } finally {
    // A turn that was lost has cost nothing that the job's own checks have not found.
    await turn?.close().catch(() => undefined);
    if (lock !== undefined) closeSync(lock);
  }
}
