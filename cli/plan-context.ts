// What `backup` and `restore` share: the plan, and how a tape is asked for.
import { join } from 'node:path';
import type { Plan } from '../backup/plan.js';
import type { BackupContext, TapeRequest } from '../backup/tape-mounts.js';
import { configFolder } from '../shared/system/folders.js';
import { textOption } from './command.js';
import { abortOn, complain } from './program.js';
import { ProgressBar } from './progress-bar.js';
import { ask, runHook } from './terminal.js';

export const PLAN_FLAG = textOption('The plan (default: backup.toml in ~/.config/tapewire)');

export async function loadPlan(file: string | undefined): Promise<Plan> {
  return (await import('../backup/plan.js')).readPlan(file ?? join(configFolder(), 'backup.toml'));
}

/** Says things on stderr, around a progress bar, and to `log` too. */
export function planContext(
  plan: Plan,
  log: (line: string) => void = () => undefined,
): BackupContext & { say: (line: string) => void; hideBar: () => void } {
  const signal = abortOn('SIGINT', 'SIGTERM', 'SIGHUP');
  const bar = new ProgressBar();
  const say = (line: string): void => {
    bar.hide();
    complain('tapewire', line);
    log(line);
  };
  const changeTape = async ({ action, tape, reason }: TapeRequest): Promise<boolean> => {
    const wanted = action === 'read' ? `the tape ${tape}` : action === 'write' ? 'another tape' : 'the next tape';
    say(`${reason}; asking for ${wanted}`);
    if (plan.onTapeChange === undefined)
      return !/^q/i.test(
        (await ask(
          `Load ${wanted} in ${plan.tape} and hit return (q: ${action === 'scan' ? 'that was all' : 'quit'}): `,
          { signal },
        )) ?? 'q',
      );
    const hook = runHook(
      plan.onTapeChange,
      { TAPE: plan.tape, TAPEWIRE_ACTION: action, TAPEWIRE_TAPE: tape ?? '' },
      signal,
    );
    // In a scan, failing is how the command says that there are no more.
    return action === 'scan'
      ? hook.then(
          () => true,
          () => false,
        )
      : hook.then(() => true);
  };
  return {
    signal,
    say,
    changeTape,
    hideBar: () => bar.hide(),
    onProgress: ({ bytes }) => bar.show(bytes),
    onProblem: ({ name, reason }) => say(`${name}: ${reason}`),
    onNotice: (text) => void (text.startsWith('removing the leading') || say(text)),
  };
}
