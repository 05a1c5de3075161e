// `tapewire restore --stdout`
import type { Writable } from 'node:stream';
import { IncompleteError } from '../../archive/reporter.js';
import type { Plan } from '../../backup/plan/plan.js';
import type { ContentOptions } from '../../backup/restoring/content-output.js';
import type { RestorePlan } from '../../backup/restoring/restore-plan.js';
import { describeError, toTapeError } from '../../shared/system/errors.js';
import { EXIT_FAILED, exitStatusFor } from '../../shared/system/exit-status.js';
import type { PlanTerminal } from '../plan-commands.js';
import { withStandardOutput } from '../standard-output.js';

function writeTo(output: Writable, bytes: Buffer): Promise<void> {
  return new Promise((resolve, reject) => {
    output.write(bytes, (error) => {
      if (error) reject(toTapeError(error, { address: 'standard output', operation: 'write' }));
      else resolve();
    });
  });
}

export async function printContent(
  chosen: RestorePlan,
  plan: Plan,
  terminal: PlanTerminal,
  options: Pick<ContentOptions, 'firstCopy' | 'onOlderCopy'>,
): Promise<number> {
  const { restoreContent } = await import('../../backup/restoring/content-output.js');
  const { planContext } = await import('../../backup/running/plan-context.js');
  let hasWritten = false;
  const restoreTo = (output: Writable): Promise<void> => {
    const write = (bytes: Buffer): Promise<void> => {
      hasWritten = true;
      return writeTo(output, bytes);
    };
    return restoreContent(plan, chosen, { ...planContext(plan, terminal.options), write, ...options });
  };
  try {
    await withStandardOutput(restoreTo);
    return 0;
  } catch (error) {
    const isReported = error instanceof IncompleteError;
    if (isReported && error.severity === 'inexact') return exitStatusFor(error.severity);
    if (!isReported) terminal.say(describeError(error));
    if (hasWritten) terminal.say('the output is NOT the whole and right content, and must not be used');
    return EXIT_FAILED;
  } finally {
    terminal.hideBar();
  }
}
