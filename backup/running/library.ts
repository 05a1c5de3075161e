// The calls of `tapewire/backup`. Each takes the path of a plan, and resolves only if its command would exit with 0.
import { IncompleteError, Reporter, type Problem } from '../../archive/reporter.js';
import { throwIfAborted, toTapeError, usageError } from '../../shared/system/errors.js';
import { AllCopies } from '../catalog/all-copies.js';
import type { VerifyProblem } from '../checking/verification.js';
import { verifyBackups } from '../checking/verify.js';
import type { CopyScope } from '../copying/lacking.js';
import { describeVersion, findVersions, type FileVersion, type FindScope } from '../finding/find.js';
import { inCopy } from '../names/copy-names.js';
import { shownName } from '../names/host-names.js';
import { uncheckedPlace } from '../plan/drive-variables.js';
import { readPlan, type Plan } from '../plan/plan.js';
import { statusOfPlan, type PlanStatus } from '../status/status.js';
import { requireLocalTarget } from '../restoring/local-target.js';
import { planRestore } from '../restoring/restore-plan.js';
import { runRestore } from '../restoring/restore.js';
import { stripComponents } from '../restoring/stripping.js';
import { requireMatches } from '../restoring/unmatched.js';
import { forgetBackups, type ForgetScope, type Forgotten } from '../rotation/forget.js';
import { backUpWithAlarms, reportUnstartedRun } from './backup-job.js';
import { copyWithAlarms } from './copy-job.js';
import type { Outcome } from './job.js';
import { checkOptions, checkPatterns } from './library-options.js';
import { describeRun, listRuns, type ListedBackup, type StoredBackup } from './listing.js';
import { planContext, type PlanOptions } from './plan-context.js';
import { verifyWithAlarms } from './verify-job.js';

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
  /** Takes this many folders off the front of each path. */
  stripComponents?: number | undefined;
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

export interface FindOptions extends FindScope {
  signal?: AbortSignal | undefined;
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
    await reportUnstartedRun(plan, error, uncheckedPlace(options));
    throw error;
  }
}

/** Runs the plan, with its commands, its log and its metrics file. */
export async function backUp(planFile: string, options: BackUpOptions = {}): Promise<StoredBackup> {
  const plan = await planToBackUp(planFile, options);
  const reporter = new Reporter('backup', plan.tape, { onProblem: options.onProblem });
  const { run, error, alarmError } = await backUpWithAlarms(plan, {
    ...options,
    onProblem: (problem) => reporter.addProblem(problem),
  });
  if (!run) throw reporter.withContext(error);
  if (alarmError) reporter.reportError('on-finish', 'the backup is stored, but its alarm has failed', alarmError);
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
  if (options.delete && options.stripComponents) throw usageError('give only one of "delete" and "stripComponents"');
  requireLocalTarget(options.to);
  const whole = planRestore(new AllCopies(plan.catalog), options.at, [...(options.patterns ?? [])], options.host);
  requireMatches(whole, ({ id }) => `pass at: '${id}'`);
  const chosen = stripComponents(whole, options.stripComponents);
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

function throwUnlessWhole({ error, alarmError }: Outcome, reporter: Reporter): void {
  if (error) throw error;
  if (alarmError) reporter.reportError('on-finish', 'the alarm has failed', alarmError);
  reporter.throwIfIncomplete();
}

/** Returns the backups that were read and found intact. */
export async function verify(planFile: string, options: VerifyOptions = {}): Promise<StoredBackup[]> {
  const plan = openPlan(planFile);
  const scope = { at: options.at, tape: options.tape, all: options.all };
  if (Object.values(scope).filter(Boolean).length > 1) throw usageError('give only one of "at", "tape" and "all"');
  const reporter = new Reporter('verify', plan.tape, { onProblem: options.onProblem });
  const onVerifyProblem = (problem: VerifyProblem): void => reporter.addProblem(problemOf(problem));
  const { results, ...outcome } = await verifyWithAlarms(
    plan,
    options,
    { ...options, onVerifyProblem },
    async (context) => ({
      results: await verifyBackups(plan, { ...scope, copy: options.copy }, context),
    }),
  );
  throwUnlessWhole(outcome, reporter);
  const read = results.filter(({ wasRead }) => wasRead).map(({ run }) => run);
  return read.filter((run) => run === read.find(({ id }) => id === run.id)).map(describeRun);
}

/** Gives the plan's copies what they lack. Returns each backup that was written, with the name of its copy. */
export async function copy(planFile: string, options: CopyOptions = {}): Promise<(StoredBackup & { copy: string })[]> {
  checkOptions('copy', options);
  const plan = openPlan(planFile);
  const reporter = new Reporter('copy', plan.tape, { onProblem: options.onProblem });
  const onProblem = (problem: Problem): void => reporter.addProblem(problem);
  const { results, ...outcome } = await copyWithAlarms(plan, options, {
    ...options,
    onProblem,
    onReport: options.onNotice,
  });
  throwIfAborted(options.signal);
  throwUnlessWhole(outcome, reporter);
  return results.flatMap(({ copy: name, written }) => written.map((run) => ({ ...describeRun(run), copy: name })));
}

/** Yields every stored version of the matching files, the oldest backup first. No tape is needed. */
export async function* find(
  planFile: string,
  patterns: readonly string[],
  options: FindOptions = {},
): AsyncGenerator<FileVersion, undefined> {
  checkPatterns(patterns);
  const plan = openPlan(planFile);
  const reporter = new Reporter('find', plan.catalog, options);
  try {
    for (const version of findVersions(new AllCopies(plan.catalog), [...patterns], options)) {
      reporter.checkSignal();
      await reporter.yieldIfDue();
      yield describeVersion(version);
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

/** Tells whether all is well, from the catalog alone. Unlike the other calls, it resolves whatever the answer is. */
export async function status(planFile: string): Promise<PlanStatus> {
  const plan = openPlan(planFile);
  return statusOfPlan(plan, ['--plan', planFile]);
}

/** Drops backups, or a lost tape, from the catalog. */
export async function forget(planFile: string, options: ForgetScope): Promise<Forgotten> {
  checkOptions('forget', options);
  return forgetBackups(openPlan(planFile), options);
}
