// The drives of a plan, for the length of one job.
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
import { MAIN_COPY } from '../names/copy-names.js';
import { planOfCopy } from '../plan/copy-plan.js';
import { driveKeyOf } from '../plan/drive-places.js';
import { fingerprintOf } from '../plan/origin.js';
import type { Plan } from '../plan/plan.js';
import { requireDrive } from './drive-check.js';

export interface BackupContext extends Omit<DriveOptions, 'waitForDrive'>, ReporterOptions {
  keyring: Keyring;
  /** The copy that a reading job turns to first. */
  firstCopy?: string | undefined;
  /** Returns the options that differ for the drive of a copy, given that copy's plan. */
  optionsOfCopy: (copy: Plan) => DriveOptions;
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

/** A mistyped data folder would get a new drive and a blank tape0, which a job would take for its own tape, erased. */
async function requireTapes(address: string, options: AddressOptions): Promise<void> {
  const missing = await missingDriveAt(address, options);
  if (!missing || missing.hasTapes) return;
  const next =
    'check --data, --store and the plan\'s "tape". To start anew there, use "tapewire tape create" and "load"';
  throw new TapeError('ENOENT', `there are no tapes in ${missing.place}; ${next}`, { address });
}

/** Only a plan's first backup may start in a place that has no tapes. */
export async function requireTapesUnlessFirst(plan: Plan, catalog: Catalog, options: AddressOptions): Promise<void> {
  if (catalog.runs.length > 0) await requireTapes(plan.tape, options);
}

/** The drives of a plan's copies. None is reached before it is needed, and copies in one drive share it. */
export class PlanDrives {
  private readonly drives = new Map<string, Drive>();
  private readonly turns = new Map<Drive, Promise<Drive>>();

  constructor(
    private readonly plan: Plan,
    private readonly context: BackupContext,
    private readonly jobId: string,
  ) {}

  /** The copies of the plan, the main one first. */
  get names(): string[] {
    return [MAIN_COPY, ...(this.plan.copies ?? []).map(({ name }) => name)];
  }

  /** Returns the copy's drive, whose turn may still have to be taken. */
  of(copy: string): Drive {
    const { context, jobId } = this;
    const plan = planOfCopy(this.plan, copy);
    const key = driveKeyOf(plan.tape);
    const known = this.drives.get(key);
    if (known) return known;
    const options = copy === MAIN_COPY ? context : { ...context, ...context.optionsOfCopy(plan) };
    const drive = new Drive(plan.tape, { ...options, waitForDrive: plan.waitForDrive }, jobId);
    this.drives.set(key, drive);
    return drive;
  }

  /** Waits for the turn at a drive, once. A drive that has failed is not tried again. */
  take(drive: Drive, { mayBeNew = false } = {}): Promise<Drive> {
    const take = async (): Promise<Drive> => {
      await requireDrive(drive.address, drive.options);
      if (!mayBeNew) await requireTapes(drive.address, drive.options);
      await drive.take();
      return drive;
    };
    const turn = this.turns.get(drive) ?? take();
    this.turns.set(drive, turn);
    return turn;
  }

  async close(): Promise<void> {
    for (const drive of this.drives.values()) await drive.close();
  }
}

/**
 * A plan's only running job uses the plan's own id, so a server ends at once any hold that a killed job has left. Any
 * other job gets a new id, and can end no hold.
 */
export async function withDrives<T>(
  plan: Plan,
  context: BackupContext,
  work: (drives: PlanDrives) => Promise<T>,
): Promise<T> {
  const lock = lockJob(plan);
  try {
    const jobId = lock === undefined ? randomBytes(16).toString('hex') : fingerprintOf(plan);
    const drives = new PlanDrives(plan, context, jobId);
    return await work(drives).finally(() => drives.close());
  } finally {
    if (lock !== undefined) closeSync(lock);
  }
}
