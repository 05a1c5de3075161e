// on-finish may take away what on-start has made, such as a snapshot. So in a plan with both, it never runs while a
// backup does. Each side leaves its note first, and then looks for the other's.
import { rmSync } from 'node:fs';
import { ancestorPids } from '../../shared/system/ancestors.js';
import { attempt, TapeError } from '../../shared/system/errors.js';
import { runHook } from '../../shared/system/hooks.js';
import { pause } from '../../shared/system/retry.js';
import { formatDuration } from '../../shared/text/durations.js';
import { OwnJobNote, readJobNotes, type JobNote } from '../catalog/job-notes.js';
import type { Plan } from '../plan/plan.js';

interface Waiting {
  say: (line: string) => void;
  signal?: AbortSignal | undefined;
}

const POLL_MS = 500;

function notesOf({ catalog }: Plan): JobNote[] {
  return attempt(() => readJobNotes(catalog)) ?? [];
}

/** A job that has started this process waits for it, and so must not be waited for. */
function isRunningBeside(plan: Plan, wanted: JobNote['kind']): boolean {
  const above = ancestorPids();
  return notesOf(plan).some(({ kind, isRunning, pid = 0 }) => kind === wanted && isRunning && !above.includes(pid));
}

/** Whether one of the plan's own commands has started this process. */
export function isStartedByPlan(plan: Plan): boolean {
  const above = ancestorPids();
  return notesOf(plan).some(({ isRunning, pid = 0 }) => isRunning && above.includes(pid));
}

/** A backup calls this before on-start. */
export async function awaitOnFinish(plan: Plan, { say, signal }: Waiting): Promise<void> {
  if (!plan.onStart || !isRunningBeside(plan, 'on-finish')) return;
  say("waiting for another job's on-finish");
  for (let waited = 0; isRunningBeside(plan, 'on-finish'); waited += POLL_MS) {
    if (waited > plan.waitForDrive) {
      throw new TapeError('EBUSY', `another job's on-finish is still running after ${formatDuration(waited)}; end it`);
    }
    await pause(POLL_MS, signal);
  }
}

export async function runOnFinish(
  plan: Plan,
  command: string,
  variables: Record<string, string | number>,
  waiting: Waiting,
): Promise<void> {
  for (const { kind, isRunning, path } of notesOf(plan)) {
    if (kind === 'on-finish' && !isRunning) attempt(() => rmSync(path));
  }
  for (;;) {
    const note = new OwnJobNote(plan.catalog, 'on-finish', { scope: [] });
    // A catalog that cannot be written must not silence the alarm.
    attempt(() => note.begin());
    if (!plan.onStart || !isRunningBeside(plan, 'backup')) {
      await runHook(command, variables).finally(() => note.remove());
      return;
    }
    note.remove();
    waiting.say('on-finish waits for the backup that is running');
    while (isRunningBeside(plan, 'backup')) await pause(POLL_MS, waiting.signal);
  }
}
