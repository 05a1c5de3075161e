// Runs a verify with its log and its alarms.
import { exitStatusFor } from '../../shared/system/exit-status.js';
import { counted } from '../../shared/text/counted.js';
import type { RunInCopy } from '../catalog/job-notes.js';
import type { RunResult, VerifyOptions } from '../checking/verification.js';
import { problemLine, resultLine, severityOf } from '../checking/verify-lines.js';
import type { VerifyScope } from '../checking/verify-scope.js';
import type { Plan } from '../plan/plan.js';
import { Job, type Outcome } from './job.js';
import { loggedContext, type PlanOptions } from './plan-context.js';
import { scopeWords } from './scope-words.js';

export interface Verified {
  results: RunResult[];
  /** Set if the backup was compared with its source. */
  verdict?: { line: string; status: number };
}

const runInCopy = ({ run, copy }: RunResult): RunInCopy => ({ run: run.id, copy });

/** A verify of one tape may read only part of a run. */
function outcomeOf(results: RunResult[], isOfOneTape: boolean): Outcome {
  const failedRuns = results.filter(({ counts }) => counts.damaged + counts.unchecked > 0).map(runInCopy);
  const whole = results.filter(({ wasRead }) => wasRead && !isOfOneTape).map(runInCopy);
  const total = (kind: keyof RunResult['counts']): number => results.reduce((sum, { counts }) => sum + counts[kind], 0);
  const read = new Set(results.filter(({ wasRead }) => wasRead).map(({ run }) => run.id));
  const severity = severityOf(results);
  const found = [
    total('damaged') > 0 && `${total('damaged')} DAMAGED`,
    total('unchecked') > 0 && `${total('unchecked')} NOT CHECKED`,
    total('note') > 0 && counted(total('note'), 'note'),
  ].filter(Boolean);
  const passed = `verify found ${counted(read.size, 'backup')} intact${severity ? `, with ${found.join(', ')}` : ''}`;
  return {
    status: exitStatusFor(severity),
    summary: severity === 'failed' ? `verify FAILED: ${found.join(', ')}` : passed,
    readRuns: [...whole, ...failedRuns],
    failedRuns: failedRuns.length > 0 ? failedRuns : undefined,
    figures: { damaged_files: total('damaged'), unchecked_files: total('unchecked') },
  };
}

/** Never throws: any error is returned in the outcome. `verify` does the reading. */
export async function verifyWithAlarms(
  plan: Plan,
  { at, tape, all, copy }: VerifyScope,
  options: PlanOptions & Pick<VerifyOptions, 'onVerifyProblem'>,
  verify: (context: VerifyOptions) => Promise<Verified>,
): Promise<Outcome & Verified> {
  const job = new Job(plan, 'verify', {
    ...options,
    scope: scopeWords({ at, tape, all, copy }),
    covers: () => all === true && copy === undefined,
  });
  try {
    const onVerifyProblem = job.log.before(options.onVerifyProblem, problemLine);
    const { results, verdict } = await verify({ ...loggedContext(plan, options, job.log), onVerifyProblem });
    for (const result of results) job.log.add(resultLine(result));
    const ofTapes = outcomeOf(results, tape !== undefined);
    // A source that has changed since says nothing against the backups.
    await job.noteEnd(ofTapes);
    if (verdict) job.log.add(verdict.line);
    const outcome = verdict ? { ...ofTapes, status: verdict.status, summary: verdict.line } : ofTapes;
    return { ...(await job.finish(outcome)), results };
  } catch (error) {
    const failure = job.failure(error);
    job.log.add(failure.summary);
    return { ...(await job.finish(failure)), results: [] };
  }
}
