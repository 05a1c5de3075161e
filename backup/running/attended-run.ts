// A run with all that surrounds it: its log, its last line, and its alarms.
import { BufferReport, type BufferFigures } from '../../shared/device/buffer-figures.js';
import type { Problem } from '../../archive/reporter.js';
import { describeError } from '../../shared/system/errors.js';
import { EXIT_FAILED, exitStatusFor } from '../../shared/system/exit-status.js';
import { counted } from '../../shared/text/counted.js';
import { formatSize } from '../../shared/text/sizes.js';
import { bytesOf, tapesOf, type CatalogArchive, type Run } from '../records/run.js';
import { placesText } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import { runBackup, type BackupOptions } from '../storing/backup.js';
import { raiseAlarms, type Outcome } from './alarms.js';
import { planContext, type PlanOptions } from './plan-context.js';
import { RunLog } from './run-log.js';

interface RunOptions
  extends PlanOptions, Pick<BackupOptions, 'level' | 'overwrite' | 'newTape' | 'acceptSourceChange'> {
  /** Gets a line for each archive that is stored, and one for the run. */
  onReport?: (line: string) => void;
}

type Result = Omit<Outcome, 'milliseconds'>;

const DOES_NOT_COUNT = 'this run does not count as a backup';

function archiveLine({ folder, members, bytes, volumes }: CatalogArchive): string {
  return `${folder ?? 'single files'}: ${counted(members, 'member')}, ${formatSize(bytes)}, on ${placesText(volumes)}`;
}

function runLine({ id, level, problems, missed = [] }: Run): string {
  const flaws = [];
  if (missed.length > 0) flaws.push(`it LACKS ${missed.map(({ folder }) => folder).join(', ')}`);
  if (problems > 0) flaws.push(`${counted(problems, 'file is', 'files are')} NOT exact`);
  return `backup ${id}, level ${level}, is stored${flaws.length > 0 ? `, but ${flaws.join(', and ')}` : ''}`;
}

function failure(error: unknown, say: (line: string) => void): Result {
  say(describeError(error));
  say(DOES_NOT_COUNT);
  return { status: EXIT_FAILED, error, summary: `backup FAILED: ${describeError(error)}` };
}

async function store(plan: Plan, options: RunOptions, log: RunLog): Promise<Result> {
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
  const { level, overwrite, newTape, acceptSourceChange } = options;
  const wishes = { level, overwrite, newTape, acceptSourceChange, onArchive };
  const { run, severity } = await runBackup(plan, { ...context, ...wishes });
  report(runLine(run) + (severity ? `; see ${log.path}` : '') + buffer.summary);
  const summary = `${runLine(run)} (${formatSize(bytesOf(run))} on ${tapesOf(run).join(', ')})`;
  return { status: exitStatusFor(severity), run, summary };
}

function sayingTo(log: RunLog, onNotice: PlanOptions['onNotice']): (line: string) => void {
  return (line) => {
    log.add(line);
    onNotice?.(line);
  };
}

/** It does not throw: whatever goes wrong is in the outcome. */
export async function attendRun(plan: Plan, options: RunOptions): Promise<Outcome> {
  const start = performance.now();
  const log = new RunLog(plan.catalog, options.onNotice);
  const say = sayingTo(log, options.onNotice);
  const result = await store(plan, { ...options, onNotice: say }, log).catch((error: unknown) => failure(error, say));
  const outcome = await raiseAlarms(plan, { ...result, milliseconds: performance.now() - start }, log.path, say);
  log.add(`exit status ${outcome.status}`);
  return outcome;
}

/** Raises the alarms for a run that a mistake in its flags or options has kept from starting. */
export function attendUnstartedRun(plan: Plan, error: unknown, onNotice: PlanOptions['onNotice']): Promise<Outcome> {
  const log = new RunLog(plan.catalog, onNotice);
  const say = sayingTo(log, onNotice);
  return raiseAlarms(plan, { ...failure(error, say), milliseconds: 0 }, log.path, say);
}
