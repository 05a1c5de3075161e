// The drive of a plan, for the length of one job.
import { randomBytes } from 'node:crypto';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { Drive, type DriveOptions } from '../../archive/drive/drive.js';
import type { ReporterOptions } from '../../archive/reporter.js';
import { missingDriveAt } from '../../client/missing-drive.js';
import type { AddressOptions } from '../../client/open-address.js';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Keyring } from '../keys/keyring.js';
import { fingerprintOf } from '../plan/origin.js';
import type { Plan } from '../plan/plan.js';

export interface BackupContext extends Omit<DriveOptions, 'waitForDrive'>, ReporterOptions {
  keyring: Keyring;
  /** Called with lines that belong in the log, but not on the terminal. */
  onLog?: ((text: string) => void) | undefined;
  /** Called with the bytes that the job will move. Without this callback, a backup does not estimate them. */
  onTotal?: ((bytes: number) => void) | undefined;
  /** Called with each stored name that is read, where `onMember` is not called. */
  onFile?: ((name: string) => void) | undefined;
}

/** Returns the locked descriptor, or undefined if another job of this plan is running or no lock can be made. */
function lockJob({ catalog }: Plan): number | undefined {
  const fd = ignoring(['ENOENT', 'ENOTDIR', 'EACCES', 'EROFS', 'ENOSPC'], () =>
    openSync(join(catalog, 'job'), 'a', 0o600),
  );
  if (fd === undefined || tryLock(fd)) return fd;
  closeSync(fd);
  return undefined;
}

/**
 * Runs `work` with a drive whose turn is still to be taken. A plan's only running job uses the plan's own id, so the
 * server ends at once any hold that a killed job has left. Any other job gets a new id, and can end no hold.
 */
export async function withDrive<T>(plan: Plan, context: BackupContext, work: (drive: Drive) => Promise<T>): Promise<T> {
  const lock = lockJob(plan);
  try {
    const jobId = lock === undefined ? randomBytes(16).toString('hex') : fingerprintOf(plan);
    const drive = new Drive(plan.tape, { ...context, waitForDrive: plan.waitForDrive }, jobId);
    return await work(drive).finally(() => drive.close());
  } finally {
    if (lock !== undefined) closeSync(lock);
  }
}

/** A mistyped data folder would get a new drive and a blank tape0, which a job would take for its own tape, erased. */
async function requireTapes({ tape: address }: Plan, options: AddressOptions): Promise<void> {
  const missing = await missingDriveAt(address, options);
  if (!missing || missing.hasTapes) return;
  const next =
    'check --data, --store and the plan\'s "tape". To start anew there, use "tapewire tape create" and "load"';
  throw new TapeError('ENOENT', `there are no tapes in ${missing.place}; ${next}`, { address });
}

/** Only a plan's first backup may start in a place that has no tapes. */
export async function requireTapesUnlessFirst(plan: Plan, catalog: Catalog, options: AddressOptions): Promise<void> {
  if (catalog.runs.length > 0) await requireTapes(plan, options);
}

/** Runs `work` during a turn at the drive, for a job that only reads. */
export async function readingDrive<T>(
  plan: Plan,
  context: BackupContext,
  work: (drive: Drive) => Promise<T>,
): Promise<T> {
  await requireTapes(plan, context);
  return withDrive(plan, context, (drive) => drive.take().then(() => work(drive)));
}
