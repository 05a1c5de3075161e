// Reports how a run has ended, whether or not it ever started: through on-finish and the metrics file.
import { describeError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { runHook } from '../../shared/system/hooks.js';
import { printable } from '../../shared/text/quoting.js';
import type { Run } from '../records/run.js';
import type { Plan } from '../plan/plan.js';

export interface Outcome {
  /** The exit status. */
  status: number;
  /** A single line, without the plan's name. */
  summary: string;
  /** The stored run, or undefined if nothing was stored. */
  run?: Run | undefined;
  /** The error that stopped the run, or that on-finish failed with. */
  error?: unknown;
  milliseconds: number;
}

/** The summary must fit in the subject of a mail, and in an environment variable. */
const LONGEST_SUMMARY = 500;

type Say = (line: string) => void;

async function saveMetrics({ metricsFile, name }: Plan, outcome: Outcome, say: Say): Promise<void> {
  if (metricsFile === undefined) return;
  try {
    const { writeMetrics } = await import('./metrics-file.js');
    await writeMetrics(metricsFile, name, outcome);
  } catch (error) {
    say(`warning: cannot write the metrics-file ${metricsFile} (${describeError(error)}); check its folder`);
  }
}

/** Returns the final outcome, which differs from `outcome` if on-finish fails. */
export async function raiseAlarms(plan: Plan, outcome: Outcome, logFile: string, say: Say): Promise<Outcome> {
  await saveMetrics(plan, outcome, say);
  if (!plan.onFinish) return outcome;
  const summary = printable(`${plan.name}: ${outcome.summary}`).slice(0, LONGEST_SUMMARY);
  const variables = {
    TAPE: plan.tape,
    TAPEWIRE_STATUS: outcome.status,
    TAPEWIRE_LOG: logFile,
    TAPEWIRE_SUMMARY: summary,
  };
  try {
    await runHook(plan.onFinish, variables);
    return outcome;
  } catch (error) {
    say(`on-finish: ${describeError(error)}`);
    const failed: Outcome = { ...outcome, status: EXIT_FAILED, error: outcome.error ?? error };
    await saveMetrics(plan, failed, () => undefined);
    return failed;
  }
}
