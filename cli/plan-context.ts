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

export interface PlanContext extends BackupContext {
  say: (line: string) => void;
  hideBar: () => void;
}

export async function loadPlan(file: string | undefined): Promise<Plan> {
  const { readPlan } = await import('../backup/plan.js');
  return readPlan(file ?? join(configFolder(), 'backup.toml'));
}

function wantedTape({ action, tape }: TapeRequest): string {
  if (action === 'read') return `the tape ${tape}`;
  return action === 'write' ? 'another tape' : 'the next tape';
}

async function askPerson(request: TapeRequest, drive: string, signal: AbortSignal): Promise<boolean> {
  const quitting = request.action === 'scan' ? 'that was all' : 'quit';
  const answer = await ask(`Load ${wantedTape(request)} in ${drive} and hit return (q: ${quitting}): `, { signal });
  return answer !== undefined && !/^q/i.test(answer);
}

async function askCommand(command: string, request: TapeRequest, drive: string, signal: AbortSignal): Promise<boolean> {
  try {
    await runHook(command, { TAPE: drive, TAPEWIRE_ACTION: request.action, TAPEWIRE_TAPE: request.tape ?? '' }, signal);
    return true;
  } catch (error) {
    // In a scan, failing is how the command says that there are no more.
    if (request.action === 'scan') return false;
    throw error;
  }
}

/** Says things on stderr, around a progress bar, and to `log` too. */
export function planContext(plan: Plan, log: (line: string) => void = () => undefined): PlanContext {
  const signal = abortOn('SIGINT', 'SIGTERM', 'SIGHUP');
  const bar = new ProgressBar();
  const say = (line: string): void => {
    bar.hide();
    complain('tapewire', line);
    log(line);
  };
  const changeTape = async (request: TapeRequest): Promise<boolean> => {
    say(`${request.reason}; asking for ${wantedTape(request)}`);
    if (plan.onTapeChange === undefined) return askPerson(request, plan.tape, signal);
    return askCommand(plan.onTapeChange, request, plan.tape, signal);
  };
  return {
    signal,
    say,
    changeTape,
    hideBar: () => bar.hide(),
    onProgress: ({ bytes }) => bar.show(bytes),
    onProblem: ({ name, reason }) => say(`${name}: ${reason}`),
    onNotice: say,
  };
}
