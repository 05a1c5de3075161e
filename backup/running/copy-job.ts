// Runs a copy with its log and its alarms.
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { counted } from '../../shared/text/counted.js';
import { copyBackups, type CopyOptions, type CopyResult } from '../copying/copy.js';
import type { CopyScope } from '../copying/lacking.js';
import type { Plan } from '../plan/plan.js';
import { bytesOf } from '../records/run.js';
import { Job, type JobOptions, type Outcome } from './job.js';
import { loggedContext, type PlanOptions } from './plan-context.js';
import { scopeWords } from './scope-words.js';

export interface CopyOutcome extends Outcome {
  results: CopyResult[];
}

export function copyJob(plan: Plan, scope: CopyScope, options: JobOptions): Job {
  const { name, at, tape, freshTape, export: exports } = scope;
  const named = name === undefined || plan.copies?.length === 1 ? [] : [name];
  const words = [...named, ...scopeWords({ at, tape, 'fresh-tape': freshTape, export: exports })];
  const covers = (other: string[]): boolean => words.length === 0 && !other.some((word) => word.startsWith('--'));
  return new Job(plan, 'copy', { ...options, scope: words, covers });
}

/** The last failure is the one that has stopped the copy, if any has. */
function causesOf({ failures }: CopyResult): string {
  return [...new Set([failures[0], failures.at(-1)])].join('; and ');
}

/** Never throws. The summary of a failure names the copies, so that a backup can add it to its own. */
export async function copyWithin(job: Job, plan: Plan, scope: CopyScope, options: CopyOptions): Promise<CopyOutcome> {
  try {
    const results = await copyBackups(plan, scope, options);
    const written = results.flatMap((result) => result.written);
    const failed = results.filter(({ failures }) => failures.length > 0);
    const names = (failed.length > 0 ? failed : results).map(({ copy }) => copy).join(', ');
    const summary = failed[0]
      ? `the copy ${names} FAILED: ${causesOf(failed[0])}`
      : `the copy ${names} is complete (${counted(written.length, 'backup')} copied)`;
    const figures = { stored_bytes: written.reduce((sum, run) => sum + bytesOf(run), 0) };
    return { status: failed[0] ? EXIT_FAILED : 0, summary, figures, results };
  } catch (error) {
    const failure = job.failure(error);
    job.log.add(failure.summary);
    return { ...failure, results: [] };
  }
}

/** Never throws: any error is returned in the outcome. */
export async function copyWithAlarms(
  plan: Plan,
  scope: CopyScope,
  options: PlanOptions & Pick<CopyOptions, 'onReport'>,
): Promise<CopyOutcome> {
  const job = copyJob(plan, scope, options);
  const onReport = job.log.before(options.onReport);
  const outcome = await copyWithin(job, plan, scope, { ...loggedContext(plan, options, job.log), onReport });
  return { ...outcome, ...(await job.finish(outcome)) };
}
