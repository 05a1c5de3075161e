// How each stock program is told to use our relay, and what its arguments say about its archive.
import { basename } from 'node:path';
import type { RunSettings } from '../../client/relay.js';
import { usageError } from '../../shared/system/errors.js';
import { findProgram } from '../../shared/system/programs.js';
import type { Launch } from './archive-transfer.js';
import { cpioPiping } from './piped/cpio-piping.js';
import type { Piping } from './piped/piping.js';
import type { Snapshot } from './snapshot-draft.js';
import { tarSetup } from './tar-setup.js';

type Kind = 'tar' | 'cpio' | 'mt' | 'dump' | 'restore';

const KINDS: Record<string, Kind> = {
  tar: 'tar',
  gtar: 'tar',
  gnutar: 'tar',
  cpio: 'cpio',
  gcpio: 'cpio',
  mt: 'mt',
  'mt-gnu': 'mt',
  dump: 'dump',
  rdump: 'dump',
  restore: 'restore',
  rrestore: 'restore',
};
const RSH_OPTION = /^--rsh(?:-[a-z]*)?(?:=(.*))?$/s;

/** What differs from one program to the next. */
export interface ProgramSetup {
  settings: Omit<RunSettings, 'window' | 'writeBehind' | 'dialect' | 'terms'>;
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

function cpioOrMtSetup(kind: Kind, words: string[]): ProgramSetup {
  const { rest, rshCommand } = takeRshOption(words);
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

export function stockCommand(name: string, words: string[]): StockCommand {
  const kind = Object.hasOwn(KINDS, basename(name)) ? KINDS[basename(name)] : undefined;
  if (!kind) {
    throw usageError(
      `run takes tar, cpio, dump, restore or mt, not "${name}"; any other program can use tapewire-rsh as its rsh`,
    );
  }
  // Debian's mt may be mt-st, which knows no remote drives.
  const program = (name === 'mt' && findProgram('mt-gnu')) || findProgram(name);
  if (!program) throw usageError(`${name} was not found; install it`);
  // Node can pass on only UTF-8, and a changed name would be another file.
  if (words.some((word) => /\p{Cs}/u.test(word))) {
    throw usageError('an argument is not UTF-8; put such names in a list file');
  }
  const { settings, ...setup } = setupOf(kind, program, words);
  const { rshCommand } = settings;
  const isOthers = rshCommand && basename(rshCommand) !== 'tapewire-rsh';
  return { program, ...setup, settings: { ...settings, rshCommand: isOthers ? rshCommand : undefined } };
}
