// The drive of a plan, for the length of one job.
import { randomBytes } from 'node:crypto';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { Drive, type DriveOptions } from '../../archive/drive/drive.js';
import type { ReporterOptions } from '../../archive/reporter.js';
import { ignoring } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { fingerprintOf } from '../plan/origin.js';
import type { Plan } from '../plan/plan.js';
import { requireTapes } from './wrong-place.js';

export interface BackupContext extends Omit<DriveOptions, 'waitForDrive'>, ReporterOptions {
  /** Gets what is worth a line in the log, but not on the terminal. */
  onLog?: ((text: string) => void) | undefined;
  /** Told how many bytes the job will move. Without it, a backup does not look at its folders beforehand. */
  onTotal?: ((bytes: number) => void) | undefined;
  /** Told of a stored name that is being read, where `onMember` is not. */
  onFile?: ((name: string) => void) | undefined;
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

/**
 * Runs `work` with a drive whose turn is still to be taken. A plan's only live job has the plan's own id, so the server
 * ends at once what a killed one has left held. Any other gets a new id, and can end nothing.
 */
export async function withDrive<T>(plan: Plan, context: BackupContext, work: (drive: Drive) => Promise<T>): Promise<T> {
  const lock = lockJob(plan);
  try {
    const job = lock === undefined ? randomBytes(16).toString('hex') : fingerprintOf(plan);
    const drive = new Drive(plan.tape, { ...context, waitForDrive: plan.waitForDrive }, job);
    return await work(drive).finally(() => drive.close());
  } finally {
    if (lock !== undefined) closeSync(lock);
  }
}

/** For a job that only reads. */
export async function readingDrive<T>(
  plan: Plan,
  context: BackupContext,
  work: (drive: Drive) => Promise<T>,
): Promise<T> {
  await requireTapes(plan, context);
  return withDrive(plan, context, (drive) => drive.take().then(() => work(drive)));
}
