// What the commands of a backup plan share: the plan, the terminal, and the question for a tape.
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { wantedTape, type TapeQuestion } from '../archive/drive/tape-search.js';
import type { AllCopies } from '../backup/catalog/all-copies.js';
import type { RunSelector } from '../backup/catalog/choose-run.js';
import type { Run } from '../backup/records/run.js';
import { isShortRunId } from '../backup/names/labels.js';
import type { Plan } from '../backup/plan/plan.js';
import type { PlanOptions } from '../backup/running/plan-context.js';
import { attempt, TapeError } from '../shared/system/errors.js';
import { configFolder, SYSTEM_CONFIG_FOLDER } from '../shared/system/folders.js';
import { collectYoungGarbageOften } from '../shared/system/young-garbage.js';
import { addressOptions, type AddressFlags } from './address-flags.js';
import { textOption, valueOption, type ValueOption } from './command.js';
import { parseDate } from './dates.js';
import { printLines } from './line-output.js';
import { abortOn, complain } from './program.js';
import { ProgressBar } from './progress-bar.js';
import { printable, shellQuoted } from '../shared/text/quoting.js';
import { ask, askSecret } from './terminal.js';

export const PLAN_FLAG = textOption('FILE', 'The backup plan (default: ~/.config/tapewire/backup.toml)');

export const KEY_FILE_FLAG = textOption('FILE', "The private key of encrypted backups (default: the plan's key-file)");

/** Output that clears the progress bar before each line. */
export interface PlanTerminal {
  options: PlanOptions;
  /** Writes to stderr. */
  say: (line: string) => void;
  /** Writes to stdout. */
  print: (line: string) => void;
  hideBar: () => void;
}

export function atFlag(describe: string): ValueOption<RunSelector> {
  return valueOption('TIME', describe, (text) => {
    const id = text.trim().toUpperCase();
    return isShortRunId(id) ? id : parseDate(text, '--at', 'end');
  });
}

export function planFile(given: string | undefined): string {
  return given ?? join(configFolder(), 'backup.toml');
}

/** The timer's plan is no default, since another user would run it with another catalog. */
function requirePlan(given: string | undefined): void {
  const file = planFile(given);
  if (attempt(() => statSync(file, { throwIfNoEntry: false }) === undefined) !== true) return;
  const timers = join(SYSTEM_CONFIG_FOLDER, 'backup.toml');
  const init = `tapewire init ${given === undefined ? '' : `--plan ${shellQuoted(given)} `}--tape ADDRESS FOLDER...`;
  const next =
    given === undefined && existsSync(timers)
      ? `for that of the nightly timer, pass --plan ${timers}`
      : `${given === undefined ? 'name one with --plan' : 'check the path'}, or write a new one with "${init}"`;
  throw new TapeError('ENOENT', `there is no plan ${file}; ${next}`);
}

export async function loadPlan(file: string | undefined): Promise<Plan> {
  requirePlan(file);
  const { readPlan } = await import('../backup/plan/plan.js');
  await collectYoungGarbageOften();
  return readPlan(planFile(file));
}

export async function loadCatalog(plan: Plan): Promise<AllCopies> {
  const { AllCopies } = await import('../backup/catalog/all-copies.js');
  return new AllCopies(plan.catalog);
}

/** A run lacks a folder if the plan has changed since, a host was down, or another plan shares the catalog. */
export async function warnOfAbsentFolders(plan: Plan, run: Run): Promise<void> {
  const { entriesAbsentFrom } = await import('../backup/sources/sources.js');
  const absent = entriesAbsentFrom(run, plan);
  if (absent.length === 0) return;
  complain(
    'tapewire',
    `warning: the backup ${run.id} does not have ${absent.join(', ')}, which the plan names; see --backups`,
  );
}

const QUIT_MEANINGS = { write: 'quit', read: 'go on without it', scan: 'that was all' };

async function askUser(question: TapeQuestion, drive: string, signal: AbortSignal): Promise<boolean> {
  const answer = await ask(
    `Load ${wantedTape(question)} in ${drive} and hit return (q: ${QUIT_MEANINGS[question.action]}): `,
    { signal },
  );
  return answer !== undefined && !/^q/i.test(answer);
}

export function planTerminal(plan: Plan, flags: AddressFlags & { keyFile?: string | undefined }): PlanTerminal {
  const signal = abortOn('SIGINT', 'SIGTERM', 'SIGHUP');
  const bar = new ProgressBar();
  const say = (line: string): void => {
    bar.hide();
    complain('tapewire', line);
  };
  const print = (line: string): void => {
    bar.hide();
    printLines([printable(line)]);
  };
  const options: PlanOptions = {
    ...addressOptions(flags),
    signal,
    onNotice: say,
    onProblem: ({ name, reason }) => say(`${name}: ${reason}`),
    askForTape: (question) => askUser(question, question.drive ?? plan.tape, signal),
    keyFile: flags.keyFile,
    askForPassphrase: (file) => askSecret(`Passphrase for ${file}: `, signal),
  };
  if (bar.isShown) options.onProgress = ({ bytes, ...more }) => bar.show(bytes, more);
  return { options, say, print, hideBar: () => bar.hide() };
}
