// What the commands of a backup plan share: the plan, and how a tape is asked for.
import { join } from 'node:path';
import type { Catalog } from '../backup/catalog/catalog.js';
import type { Moment } from '../backup/catalog/choose-run.js';
import type { Run } from '../backup/catalog/run.js';
import { isRunId } from '../backup/labels.js';
import type { Plan } from '../backup/plan.js';
import type { BackupContext, TapeRequest } from '../backup/tapes/mounts.js';
import { TapeFetcher } from '../backup/tapes/tape-fetcher.js';
import { throwIfAborted } from '../shared/system/errors.js';
import { configFolder } from '../shared/system/folders.js';
import { addressOptions, type AddressFlags } from './address-flags.js';
import { textOption, valueOption, type ValueOption } from './command.js';
import { parseDate } from './dates.js';
import { abortOn, complain } from './program.js';
import { ProgressBar } from './progress-bar.js';
import { ask, runHook } from './terminal.js';

export const PLAN_FLAG = textOption('The plan (default: backup.toml in ~/.config/tapewire)');

export interface PlanContext extends BackupContext {
  say: (line: string) => void;
  hideBar: () => void;
  /** A job that reads must call its `putBack` when it has ended. */
  fetcher: TapeFetcher;
}

export function atFlag(describe: string): ValueOption<Moment> {
  return valueOption(describe, (text) => {
    const id = text.trim().toUpperCase();
    return isRunId(id) ? id : parseDate(text, '--at', 'end');
  });
}

export function planFile(given: string | undefined): string {
  return given ?? join(configFolder(), 'backup.toml');
}

export async function loadPlan(file: string | undefined): Promise<Plan> {
  const { readPlan } = await import('../backup/plan.js');
  return readPlan(planFile(file));
}

export async function loadCatalog(plan: Plan): Promise<Catalog> {
  const { Catalog } = await import('../backup/catalog/catalog.js');
  return new Catalog(plan.catalog);
}

/** The plan may have been changed since, or another plan may share the catalog. */
export function warnOfAbsentFolders({ folders }: Plan, { id, archives }: Run): void {
  const absent = folders.filter((folder) => !archives.some((archive) => archive.folder === folder));
  if (absent.length === 0) return;
  complain(
    'tapewire',
    `warning: the backup ${id} does not have ${absent.join(', ')}, which the plan names; see --backups`,
  );
}

function wantedTape({ action, tape }: TapeRequest): string {
  if (action === 'read') return `the tape ${tape}`;
  return action === 'write' ? 'another tape' : 'the next tape';
}

const WAYS_OUT = { write: 'quit', read: 'go on without it', scan: 'that was all' };

async function askPerson(request: TapeRequest, drive: string, signal: AbortSignal): Promise<boolean> {
  const question = `Load ${wantedTape(request)} in ${drive} and hit return (q: ${WAYS_OUT[request.action]}): `;
  const answer = await ask(question, { signal });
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
export function planContext(
  plan: Plan,
  flags: AddressFlags,
  log: (line: string) => void = () => undefined,
): PlanContext {
  const signal = abortOn('SIGINT', 'SIGTERM', 'SIGHUP');
  const bar = new ProgressBar();
  const say = (line: string): void => {
    bar.hide();
    complain('tapewire', line);
    log(line);
  };
  const reaching = { ...addressOptions(flags), signal, onNotice: say };
  const fetcher = new TapeFetcher(plan.tape, reaching);
  const changeTape = async (request: TapeRequest): Promise<boolean> => {
    if (request.mayBeBorrowed && (await fetcher.endOldLoan())) return true;
    say(`asking for ${wantedTape(request)} (${request.reason})`);
    const command = plan.onTapeChange;
    if (command === undefined && (await fetcher.fetch(request))) return true;
    const asking =
      command === undefined ? askPerson(request, plan.tape, signal) : askCommand(command, request, plan.tape, signal);
    const isLoaded = await asking;
    throwIfAborted(signal);
    return isLoaded;
  };
  return {
    ...reaching,
    say,
    changeTape,
    hideBar: () => bar.hide(),
    onProgress: ({ bytes }) => bar.show(bytes),
    onProblem: ({ name, reason }) => say(`${name}: ${reason}`),
    onLog: log,
    fetcher,
  };
}
