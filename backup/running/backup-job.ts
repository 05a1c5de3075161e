// Runs a backup with its log, its summary line and its alarms.
import { BufferReport, type BufferFigures } from '../../shared/device/buffer-figures.js';
import { describeError } from '../../shared/system/errors.js';
import { EXIT_FAILED, exitStatusFor } from '../../shared/system/exit-status.js';
import { counted } from '../../shared/text/counted.js';
import { formatSize } from '../../shared/text/sizes.js';
import type { CopyOptions } from '../copying/copy.js';
import { placesText } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import { bytesOf, tapesOf, type CatalogArchive, type Run } from '../records/run.js';
import { runBackup, type BackupOptions } from '../storing/backup.js';
import { Job, type JobOptions, type Outcome } from './job.js';
import { awaitOnFinish } from './on-finish.js';
import { loggedContext, type PlanOptions } from './plan-context.js';

interface RunOptions
  extends
    PlanOptions,
    Pick<BackupOptions, 'level' | 'overwrite' | 'newTape' | 'acceptSourceChange' | 'stopEncrypting'> {
  /** Called with a line for each archive that is stored, and one for the run. */
  onReport?: (line: string) => void;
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

function figuresOf(run: Run | undefined): Record<string, number> {
  if (!run) return { stored_bytes: 0, inexact_files: 0, missed_folders: 0 };
  const { problems, missed = [], level } = run;
  return { stored_bytes: bytesOf(run), inexact_files: problems, missed_folders: missed.length, level };
}

function failure(error: unknown, job: Job): Outcome {
  job.say(describeError(error));
  job.say('this run does not count as a backup');
  return { ...job.failure(error), figures: figuresOf(undefined) };
}

async function store(plan: Plan, options: RunOptions, job: Job): Promise<Outcome> {
  const { log } = job;
  const buffer = new BufferReport();
  const onDriveBuffer = (more: BufferFigures): void => {
    buffer.note(more);
    options.onDriveBuffer?.(more);
  };
  const report = log.before(options.onReport);
  const context = loggedContext(plan, { ...options, onDriveBuffer }, log);
  const onArchive = (archive: CatalogArchive): void => report(archiveLine(archive));
  const { level, overwrite, newTape, acceptSourceChange, stopEncrypting } = options;
  const choices = { level, overwrite, newTape, acceptSourceChange, stopEncrypting, onArchive };
  await awaitOnFinish(plan, { say: job.say, signal: options.signal });
  const { run, severity } = await runBackup(plan, { ...context, ...choices });
  report(runLine(run) + (severity ? `; see ${log.path}` : '') + buffer.summary);
  const summary = `${runLine(run)} (${formatSize(bytesOf(run))} on ${tapesOf(run).join(', ')})`;
  const stored = { status: exitStatusFor(severity), run, summary, figures: figuresOf(run) };
  await job.noteEnd(stored);
  return plan.copies?.length ? copyAfterwards(plan, stored, job, { ...context, onReport: report }) : stored;
}

/** A copy that fails does not undo the backup, but is no success either. on-finish runs once, for both. */
async function copyAfterwards(plan: Plan, stored: Outcome, { log, say }: Job, options: CopyOptions): Promise<Outcome> {
  const { copyJob, copyWithin } = await import('./copy-job.js');
  const job = copyJob(plan, {}, { log });
  const copied = await copyWithin(job, plan, {}, options);
  await job.noteEnd(copied);
  await job.saveMetrics(copied, () => undefined);
  if (copied.status === 0) return stored;
  const names = copied.results.filter(({ failures }) => failures.length > 0).map(({ copy }) => copy);
  say(`the backup is stored, but the copy ${names.join(', ')} is NOT complete; "tapewire copy" goes on with it`);
  return { ...stored, status: EXIT_FAILED, summary: `${stored.summary}, but ${copied.summary}` };
}

/** Never throws: any error is returned in the outcome. */
export async function backUpWithAlarms(plan: Plan, options: RunOptions): Promise<Outcome> {
  const job = new Job(plan, 'backup', options);
  return job.finish(await store(plan, options, job).catch((error: unknown) => failure(error, job)));
}

/** Raises the alarms for a run that a mistake in its flags or options has kept from starting. */
export function reportUnstartedRun(plan: Plan, error: unknown, options: JobOptions): Promise<Outcome> {
  const job = new Job(plan, 'backup', options);
  return job.finish(failure(error, job));
}
