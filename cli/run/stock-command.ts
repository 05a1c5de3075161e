// How each stock program is told to use our relay, and what its arguments say about its archive.
import { basename } from 'node:path';
import type { RunSettings } from '../../client/relay.js';
import { usageError } from '../../shared/system/errors.js';
import type { Launch } from './archive-transfer.js';
import { kindOf, type Kind } from './kinds.js';
import { cpioPiping } from './piped/cpio-piping.js';
import type { Piping } from './piped/piping.js';
import { findRealProgram } from './script/stand-ins.js';
import type { Snapshot } from './snapshot-draft.js';
import { tarSetup } from './tar-setup.js';

const RSH_OPTION = /^--rsh(?:-[a-z]*)?(?:=(.*))?$/s;

/** What differs from one program to the next. */
export interface ProgramSetup {
  settings: Omit<RunSettings, 'window' | 'writeBehind' | 'dialect' | 'terms' | 'program'>;
  /** The file in which the program notes what it has stored. */
  snapshot?: Snapshot | undefined;
  /** `draft` is the file that the program gets in place of its snapshot. */
  withRelay(relay: string, draft?: string): Launch;
  piping?: Piping | undefined;
}

export interface StockCommand extends ProgramSetup {
  program: string;
}

/** The user's own --rsh-command would win over ours, so it is taken out and the relay uses it in place of ssh. */
function takeRshOption(words: string[]): { rest: string[]; rshCommand: string | undefined } {
  const rest: string[] = [];
  let rshCommand: string | undefined;
  const remaining = words.values();
  for (const word of remaining) {
    const match = rest.includes('--') ? null : RSH_OPTION.exec(word);
    if (match) rshCommand = match[1] ?? remaining.next().value;
    else rest.push(word);
  }
  return { rest, rshCommand };
}

/** dump and restore take their rsh from a variable. */
function dumpSetup(kind: Kind, words: string[]): ProgramSetup {
  return {
    settings: {
      rshCommand: process.env.RSH,
      multiVolume: kind === 'dump' && words.some((word) => /^-[^fL]*[MBF]/.test(word)),
      losesDataAtEnd: kind === 'dump',
    },
    withRelay: (relay) => ({ parameters: words, env: { ...process.env, RSH: relay } }),
  };
}

/** Our advice says "mt eod", as mt-st does, and GNU mt has another name for it. */
function inWordsOfGnuMt(words: string[]): string[] {
  return words.map((word, at) => (word === 'eod' && !/^(-f|--file)$/.test(words[at - 1] ?? '') ? 'eom' : word));
}

function cpioOrMtSetup(kind: Kind, words: string[]): ProgramSetup {
  const { rest, rshCommand } = takeRshOption(kind === 'mt' ? inWordsOfGnuMt(words) : words);
  return {
    settings: { rshCommand, multiVolume: false },
    piping: kind === 'cpio' ? cpioPiping(rest) : undefined,
    withRelay: (relay) => ({ parameters: [`--rsh-command=${relay}`, ...rest], env: process.env }),
  };
}

function setupOf(kind: Kind, program: string, words: string[]): ProgramSetup {
  if (kind === 'tar') return tarSetup(program, words);
  if (kind === 'dump' || kind === 'restore') return dumpSetup(kind, words);
  return cpioOrMtSetup(kind, words);
}

/** Node can pass on only UTF-8, and a changed name would be another file. */
export function checkArguments(words: string[]): void {
  if (words.some((word) => /\p{Cs}/u.test(word))) {
    throw usageError('an argument is not UTF-8; put such names in a list file');
  }
}

export function stockCommand(name: string, words: string[]): StockCommand {
  const kind = kindOf(name);
  // Debian's mt may be mt-st, which knows no remote drives.
  const program = (name === 'mt' && findRealProgram('mt-gnu')) || findRealProgram(name);
  if (!kind || !program) throw usageError(`${name} was not found; install it`);
  checkArguments(words);
  const { settings, ...setup } = setupOf(kind, program, words);
  const { rshCommand } = settings;
  const isOthers = rshCommand && basename(rshCommand) !== 'tapewire-rsh';
  return { program, ...setup, settings: { ...settings, rshCommand: isOthers ? rshCommand : undefined } };
}
