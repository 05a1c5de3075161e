// The calls of `tapewire/backup`. Each takes the path of a plan, and resolves only if its command would exit with 0.
import { IncompleteError, Reporter, type Problem } from '../../archive/reporter.js';
import { throwIfAborted, toTapeError, usageError } from '../../shared/system/errors.js';
import { AllCopies } from '../catalog/all-copies.js';
import type { VerifyProblem } from '../checking/verification.js';
import { verifyBackups } from '../checking/verify.js';
import { copyBackups } from '../copying/copy.js';
import type { CopyScope } from '../copying/lacking.js';
import { findVersions } from './find.js';
import { inCopy } from '../names/copy-names.js';
import { shownName } from '../names/host-names.js';
import { readPlan, type Plan } from '../plan/plan.js';
import { planRestore, requireMatches } from '../restoring/restore-plan.js';
import { runRestore } from '../restoring/restore.js';
import { forgetBackups, type ForgetScope, type Forgotten } from '../rotation/forget.js';
import { runWithAlarms, reportUnstartedRun } from './run-with-alarms.js';
import { checkOptions, checkPatterns } from './library-options.js';
import { describeRun, listRuns, type ListedBackup, type StoredBackup } from './listing.js';
import { planContext, type PlanOptions } from './plan-context.js';

export interface BackUpOptions extends PlanOptions {
  /** From 0 to 9. By default the plan's `full-every` chooses. */
  level?: number | undefined;
  /** Like `--overwrite`. The next three are like `--new-tape`, `--accept-source-change` and `--stop-encrypting`. */
  overwrite?: boolean | undefined;
  newTape?: boolean | undefined;
  acceptSourceChange?: boolean | undefined;
  stopEncrypting?: boolean | undefined;
}

export interface RestoreOptions extends PlanOptions {
  /** The folder to restore into. */
  to: string;
  /** A time, or the id of a backup. The default is the latest backup. */
  at?: Date | string | undefined;
  /** Whole paths or shell patterns. The default is everything. */
  patterns?: readonly string[] | undefined;
  /** Restores this host alone, directly into `to`. */
  host?: string | undefined;
  /** The copy to read first. */
  copy?: string | undefined;
  /** Deletes, in the restored folders, what the backup does not have. */
  delete?: boolean | undefined;
  /** Looks each owner's name up on this machine, in place of using the stored number. */
  ownersByName?: boolean | undefined;
}

export interface VerifyOptions extends PlanOptions {
  /** Checks the backup of this time or id, and its lower levels. The default is the latest backup. */
  at?: Date | string | undefined;
  /** Checks all that is on the tape of this name. */
  tape?: string | undefined;
  all?: boolean | undefined;
  /** Checks only the copy of this name. `main` stands for the plan's own tapes. */
  copy?: string | undefined;
}

export interface CopyOptions extends PlanOptions, CopyScope {}

export interface FileVersion {
  /** The absolute path, with HOST: in front for a file of another host. */
  name: string;
  /** The id of the backup that contains this version. */
  run: string;
  /** Backups of format 1 record neither the size nor the time. */
  size: number | undefined;
  mtime: Date | undefined;
  tapes: string[];
  /** Whether the file changed while it was read, or could not be read to its end. */
  isInexact: boolean;
}

/** The backup is in the catalog and can be restored, but it lacks files or folders, or has inexact files. */
export class IncompleteBackupError extends IncompleteError {
  constructor(
    readonly backup: StoredBackup,
    { problems, severity, reason, address = '' }: IncompleteError,
  ) {
    super(problems, severity, reason, { operation: 'backup', address });
  }
}

function openPlan(file: string): Plan {
  if (typeof file !== 'string') throw usageError('give the path of a plan');
  return readPlan(file);
}

async function planToBackUp(file: string, options: BackUpOptions): Promise<Plan> {
  const plan = openPlan(file);
  try {
    checkOptions('backUp', options);
    return plan;
  } catch (error) {
    await reportUnstartedRun(plan, error, undefined);
    throw error;
  }
}

/** Runs the plan, with its commands, its log and its metrics file. */
export async function backUp(planFile: string, options: BackUpOptions = {}): Promise<StoredBackup> {
  const plan = await planToBackUp(planFile, options);
  const reporter = new Reporter('backup', plan.tape, { onProblem: options.onProblem });
  const { run, error } = await runWithAlarms(plan, {
    ...options,
    onProblem: (problem) => reporter.addProblem(problem),
  });
  if (!run) throw reporter.withContext(error);
  if (error) reporter.reportError('on-finish', 'the backup is stored, but its alarm has failed', error);
  try {
    reporter.throwIfIncomplete();
  } catch (incomplete) {
    throw new IncompleteBackupError(describeRun(run), incomplete as IncompleteError);
  }
  return describeRun(run);
}

/** Returns the backup that was restored. Even if the call rejects, all that can be restored has been. */
export async function restore(planFile: string, options: RestoreOptions): Promise<StoredBackup> {
  checkOptions('restore', options);
  const plan = openPlan(planFile);
  if (options.to === undefined) throw usageError('name the folder to restore into, as "to"');
  const patterns = [...(options.patterns ?? [])];
  const chosen = planRestore(new AllCopies(plan.catalog), options.at, patterns, options.host);
  requireMatches(chosen);
  if (chosen.warning) options.onNotice?.(`warning: ${chosen.warning}`);
  const { to, delete: deletes, ownersByName, copy: firstCopy } = options;
  await runRestore(plan, chosen, { ...planContext(plan, options), to, delete: deletes, ownersByName, firstCopy });
  return describeRun(chosen.run);
}

function problemOf({ kind, copy, run, name, reason }: VerifyProblem): Problem {
  return {
    name: name === undefined ? run.id : shownName(name),
    code: kind === 'unchecked' ? 'ERR_UNCHECKED' : 'ERR_HURT',
    reason: `in the backup ${run.id}${inCopy(copy)}: ${reason}`,
    severity: kind === 'note' ? 'inexact' : 'failed',
  };
}

/** Returns the backups that were read and found intact. */
export async function verify(planFile: string, options: VerifyOptions = {}): Promise<StoredBackup[]> {
  const plan = openPlan(planFile);
  const scope = { at: options.at, tape: options.tape, all: options.all };
  if (Object.values(scope).filter(Boolean).length > 1) throw usageError('give only one of "at", "tape" and "all"');
  const reporter = new Reporter('verify', plan.tape, { onProblem: options.onProblem });
  const context = planContext(plan, options);
  const onVerifyProblem = (problem: VerifyProblem): void => reporter.addProblem(problemOf(problem));
  const results = await verifyBackups(plan, { ...scope, copy: options.copy }, { ...context, onVerifyProblem });
  reporter.throwIfIncomplete();
  const read = results.filter(({ wasRead }) => wasRead).map(({ run }) => run);
  return read.filter((run) => run === read.find(({ id }) => id === run.id)).map(describeRun);
}

/** Gives the plan's copies what they lack. Returns each backup that was written, with the name of its copy. */
export async function copy(planFile: string, options: CopyOptions = {}): Promise<(StoredBackup & { copy: string })[]> {
  checkOptions('copy', options);
  const plan = openPlan(planFile);
  const reporter = new Reporter('copy', plan.tape, { onProblem: options.onProblem });
  const context = planContext(plan, { ...options, onProblem: (problem) => reporter.addProblem(problem) });
  const results = await copyBackups(plan, options, { ...context, onReport: options.onNotice });
  throwIfAborted(options.signal);
  reporter.throwIfIncomplete();
  return results.flatMap(({ copy: name, written }) => written.map((run) => ({ ...describeRun(run), copy: name })));
}

/** Yields every stored version of the matching files, the oldest backup first. No tape is needed. */
export async function* find(
  planFile: string,
  patterns: readonly string[],
  options: { signal?: AbortSignal } = {},
): AsyncGenerator<FileVersion, undefined> {
  checkPatterns(patterns);
  const plan = openPlan(planFile);
  const reporter = new Reporter('find', plan.catalog, options);
  try {
    for (const { run, volumes, ...version } of findVersions(new AllCopies(plan.catalog), [...patterns])) {
      reporter.checkSignal();
      await reporter.yieldIfDue();
      yield { ...version, run: run.id, tapes: volumes.map(({ tape }) => tape) };
    }
  } catch (error) {
    throw toTapeError(error);
  }
}

/** Lists the catalog's backups, the oldest first. */
export async function listBackups(planFile: string): Promise<ListedBackup[]> {
  const plan = openPlan(planFile);
  return listRuns(plan, new AllCopies(plan.catalog));
}

/** Drops backups, or a lost tape, from the catalog. */
export async function forget(planFile: string, options: ForgetScope): Promise<Forgotten> {
  checkOptions('forget', options);
  return forgetBackups(openPlan(planFile), options);
}
