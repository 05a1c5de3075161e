// How each stock program is told to use our relay, and what its arguments say about its archive.
import { basename } from 'node:path';
import type { RunSettings } from '../../client/relay.js';
import { usageError } from '../../shared/system/errors.js';
import { findProgram } from '../../shared/system/programs.js';
import { mayBeMultiVolume, tarStreaming } from './tar-streaming.js';
import { firstFreePlace, mayHideOptions, snapshotsIn, tarMayHave } from './tar-words.js';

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

export interface StockCommand extends Pick<
  RunSettings,
  'multiVolume' | 'removesFiles' | 'streamer' | 'truncates' | 'rshCommand'
> {
  kind: Kind;
  program: string;
  /** The files in which the program may note what it has stored. */
  snapshots?: string[];
  withRelay(relay: string): { parameters: string[]; env: NodeJS.ProcessEnv };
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

/** What differs from one program to the next. */
type Handling = Omit<StockCommand, 'kind' | 'program'>;

/** dump and restore take their rsh from a variable. */
function dumpHandling(kind: Kind, words: string[]): Handling {
  return {
    rshCommand: process.env.RSH,
    multiVolume: kind === 'dump' && words.some((word) => /^-[^fL]*[MBF]/.test(word)),
    truncates: [],
    withRelay: (relay) => ({ parameters: words, env: { ...process.env, RSH: relay } }),
  };
}

function tarHandling(program: string, words: string[]): Handling {
  const { rest, rshCommand } = takeRshOption(words);
  const mayEdit = tarMayHave(rest, /[ruA]/, 'append', 'update', 'concatenate', 'catenate', 'delete');
  const verifies = !mayEdit && tarMayHave(rest, /W/, 'verify') && tarMayHave(rest, /c/, 'create');
  const { streams, extraOptions } = tarStreaming(program, rest);
  return {
    rshCommand,
    multiVolume: mayBeMultiVolume(rest),
    removesFiles: mayHideOptions() || tarMayHave(rest, undefined, 'remove-files'),
    snapshots: snapshotsIn(rest),
    streamer: streams ? 'tar' : undefined,
    truncates: verifies ? ['write', 'read-write'] : ['write'],
    withRelay: (relay) => ({
      parameters: rest.toSpliced(firstFreePlace(rest), 0, `--rsh-command=${relay}`, ...extraOptions),
      env: process.env,
    }),
  };
}

function cpioOrMtHandling(kind: Kind, words: string[]): Handling {
  const { rest, rshCommand } = takeRshOption(words);
  return {
    rshCommand,
    multiVolume: false,
    streamer: kind === 'cpio' ? 'cpio' : undefined,
    truncates: [],
    withRelay: (relay) => ({ parameters: [`--rsh-command=${relay}`, ...rest], env: process.env }),
  };
}

function handlingOf(kind: Kind, program: string, words: string[]): Handling {
  if (kind === 'tar') return tarHandling(program, words);
  if (kind === 'dump' || kind === 'restore') return dumpHandling(kind, words);
  return cpioOrMtHandling(kind, words);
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
  const { rshCommand, ...handling } = handlingOf(kind, program, words);
  const isOthers = rshCommand && basename(rshCommand) !== 'tapewire-rsh';
  return { kind, program, ...handling, rshCommand: isOthers ? rshCommand : undefined };
}
