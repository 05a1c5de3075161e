// Runs a backup with its log, its summary line and its alarms.
import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Problem } from '../../archive/reporter.js';
import { BufferReport, type BufferFigures } from '../../shared/device/buffer-figures.js';
import { describeError, reasonOf } from '../../shared/system/errors.js';
import { EXIT_FAILED, exitStatusFor } from '../../shared/system/exit-status.js';
import { counted } from '../../shared/text/counted.js';
import { printable } from '../../shared/text/quoting.js';
import { formatSize } from '../../shared/text/sizes.js';
import type { CopyOptions } from '../copying/copy.js';
import { placesText, runId } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import { bytesOf, tapesOf, type CatalogArchive, type Run } from '../records/run.js';
import { runBackup, type BackupOptions } from '../storing/backup.js';
import { raiseAlarms, type Outcome } from './alarms.js';
import { planContext, type PlanOptions } from './plan-context.js';

interface RunOptions
  extends
    PlanOptions,
    Pick<BackupOptions, 'level' | 'overwrite' | 'newTape' | 'acceptSourceChange' | 'stopEncrypting'> {
  /** Called with a line for each archive that is stored, and one for the run. */
  onReport?: (line: string) => void;
}

type RunEnd = Omit<Outcome, 'milliseconds'>;

const DOES_NOT_COUNT = 'this run does not count as a backup';

/** A run's log. A failure to write it is reported once, and stops nothing: the alarm must still be raised. */
class RunLog {
  readonly path: string;
  private hasFailed = false;

  constructor(
    catalog: string,
    private readonly onFailure: ((text: string) => void) | undefined,
  ) {
    this.path = join(catalog, 'logs', `${runId(Date.now())}.log`);
  }

  add(line: string): void {
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      appendFileSync(this.path, `${new Date().toISOString()} ${printable(line)}\n`, { mode: 0o600 });
    } catch (error) {
      if (!this.hasFailed) this.onFailure?.(`cannot write the catalog's log ${this.path}: ${reasonOf(error)}`);
      this.hasFailed = true;
    }
  }
}

function archiveLine({ folder, stream, members, bytes, volumes, framing }: CatalogArchive): string {
  const what =
    stream === undefined ? `${folder ?? 'single files'}: ${counted(members, 'member')}` : `${stream}: a stream`;
  const how = framing?.ageHeader === undefined ? 'compressed' : 'encrypted';
  const size = framing ? `${formatSize(framing.innerBytes)}, ${how} to ${formatSize(bytes)}` : formatSize(bytes);
  return `${what}, ${size}, on ${placesText(volumes)}`;
}

function runLine({ id, level, problems, missed = [] }: Run): string {
  const problemTexts = [];
  if (missed.length > 0) problemTexts.push(`it LACKS ${missed.map(({ folder }) => folder).join(', ')}`);
  if (problems > 0) problemTexts.push(`${counted(problems, 'file is', 'files are')} NOT exact`);
  return `backup ${id}, level ${level}, is stored${problemTexts.length > 0 ? `, but ${problemTexts.join(', and ')}` : ''}`;
}

function failure(error: unknown, say: (line: string) => void): RunEnd {
  say(describeError(error));
  say(DOES_NOT_COUNT);
  return { status: EXIT_FAILED, error, summary: `backup FAILED: ${describeError(error)}` };
}

async function store(plan: Plan, options: RunOptions, log: RunLog): Promise<RunEnd> {
  const buffer = new BufferReport();
  const onDriveBuffer = (more: BufferFigures): void => {
    buffer.note(more);
    options.onDriveBuffer?.(more);
  };
  const onProblem = (problem: Problem): void => {
    log.add(`${problem.name}: ${problem.reason}`);
    options.onProblem?.(problem);
  };
  const report = (line: string): void => {
    log.add(line);
    options.onReport?.(line);
  };
  const context = planContext(plan, { ...options, onDriveBuffer, onProblem }, (line) => log.add(line));
  const onArchive = (archive: CatalogArchive): void => report(archiveLine(archive));
  const { level, overwrite, newTape, acceptSourceChange, stopEncrypting } = options;
  const choices = { level, overwrite, newTape, acceptSourceChange, stopEncrypting, onArchive };
  const { run, severity } = await runBackup(plan, { ...context, ...choices });
  report(runLine(run) + (severity ? `; see ${log.path}` : '') + buffer.summary);
  const summary = `${runLine(run)} (${formatSize(bytesOf(run))} on ${tapesOf(run).join(', ')})`;
  return copyAfterwards(plan, { status: exitStatusFor(severity), run, summary }, { ...context, onReport: report });
}

/** A copy that fails does not undo the backup, but is no success either. */
async function copyAfterwards(plan: Plan, stored: RunEnd, options: CopyOptions): Promise<RunEnd> {
  if (!plan.copies?.length) return stored;
  const { copyBackups } = await import('../copying/copy.js');
  const failed = (await copyBackups(plan, {}, options)).filter(({ failures }) => failures.length > 0);
  if (!failed[0]) return stored;
  const names = failed.map(({ copy }) => copy).join(', ');
  const summary = `${stored.summary}, but the copy ${names} FAILED: ${failed[0].failures[0]}`;
  options.onNotice?.(`the backup is stored, but the copy ${names} is NOT complete; "tapewire copy" goes on with it`);
  return { ...stored, status: EXIT_FAILED, summary };
}

function sayingTo(log: RunLog, onNotice: PlanOptions['onNotice']): (line: string) => void {
  return (line) => {
    log.add(line);
    onNotice?.(line);
  };
}

/** Never throws: any error is returned in the outcome. */
export async function runWithAlarms(plan: Plan, options: RunOptions): Promise<Outcome> {
  const start = performance.now();
  const log = new RunLog(plan.catalog, options.onNotice);
  const say = sayingTo(log, options.onNotice);
  const result = await store(plan, { ...options, onNotice: say }, log).catch((error: unknown) => failure(error, say));
  const outcome = await raiseAlarms(plan, { ...result, milliseconds: performance.now() - start }, log.path, say);
  log.add(`exit status ${outcome.status}`);
  return outcome;
}

/** Raises the alarms for a run that a mistake in its flags or options has kept from starting. */
export function reportUnstartedRun(plan: Plan, error: unknown, onNotice: PlanOptions['onNotice']): Promise<Outcome> {
  const log = new RunLog(plan.catalog, onNotice);
  const say = sayingTo(log, onNotice);
  return raiseAlarms(plan, { ...failure(error, say), milliseconds: 0 }, log.path, say);
}
