// How each stock program is told to use our relay, and what its arguments say about its archive.
import { basename } from 'node:path';
import type { RunSettings } from '../../client/relay.js';
import { usageError } from '../../shared/system/errors.js';
import { findProgram } from '../../shared/system/programs.js';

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
const TAR_LETTERS_WITH_VALUES = /[bCfFgHIKLNTVX]/g;
const RSH_OPTION = /^--rsh(?:-[a-z]*)?(?:=(.*))?$/s;

export interface StockCommand extends Pick<RunSettings, 'multiVolume' | 'truncates' | 'rshCommand'> {
  kind: Kind;
  program: string;
  withRelay(relay: string): { parameters: string[]; env: NodeJS.ProcessEnv };
}

/** It may take an option's value for an option. So it is only asked questions where a wrong "yes" is harmless. */
function tarMayHave(words: string[], letters: RegExp, ...longNames: string[]): boolean {
  return [...words, ...(process.env.TAR_OPTIONS ?? '').split(/\s+/)].some((word, i) => {
    const name = /^--([\w-]+)/.exec(word)?.[1];
    if (name) return longNames.some((long) => long.startsWith(name));
    return letters.test(word.startsWith('-') ? /^[^bCfFgHIKLNTVX]*.?/s.exec(word)![0] : i === 0 ? word : '');
  });
}

/** The user's own --rsh-command would win over ours, so it is taken out and the relay uses it in place of ssh. */
function takeRshOption(words: string[]): { rest: string[]; rshCommand: string | undefined } {
  const rest: string[] = [];
  let rshCommand: string | undefined;
  for (let i = 0; i < words.length; i++) {
    const match = rest.includes('--') ? null : RSH_OPTION.exec(words[i]!);
    if (match) rshCommand = match[1] ?? words[++i];
    else rest.push(words[i]!);
  }
  return { rest, rshCommand };
}

export function stockCommand(name: string, words: string[]): StockCommand {
  const kind = Object.hasOwn(KINDS, basename(name)) ? KINDS[basename(name)] : undefined;
  if (!kind)
    throw usageError(
      `run takes tar, cpio, dump, restore or mt, not "${name}"; any other program can use tapewire-rsh as its rsh`,
    );
  // Debian's mt may be mt-st, which knows no remote drives.
  const program = (name === 'mt' && findProgram('mt-gnu')) || findProgram(name);
  if (!program) throw usageError(`${name} was not found; install it`);
  // Node can pass on only UTF-8, and a changed name would be another file.
  if (words.some((word) => /\p{Cs}/u.test(word)))
    throw usageError('an argument is not UTF-8; put such names in a list file');
  const byVariable = kind === 'dump' || kind === 'restore';
  const { rest, rshCommand } = byVariable ? { rest: words, rshCommand: process.env.RSH } : takeRshOption(words);
  // After "tar cbf" come the values of its letters.
  const at =
    kind === 'tar' && rest[0] && !rest[0].startsWith('-')
      ? 1 + (rest[0].match(TAR_LETTERS_WITH_VALUES)?.length ?? 0)
      : 0;
  const mayEdit = kind === 'tar' && tarMayHave(rest, /[ruA]/, 'append', 'update', 'concatenate', 'catenate', 'delete');
  const verifies = kind === 'tar' && !mayEdit && tarMayHave(rest, /W/, 'verify') && tarMayHave(rest, /c/, 'create');
  return {
    kind,
    program,
    rshCommand: rshCommand && basename(rshCommand) !== 'tapewire-rsh' ? rshCommand : undefined,
    multiVolume:
      kind === 'tar'
        ? tarMayHave(rest, /[MLF]/, 'multi-volume', 'tape-length', 'info-script', 'new-volume-script')
        : kind === 'dump' && rest.some((word) => /^-[^fL]*[MBF]/.test(word)),
    truncates: kind !== 'tar' ? [] : verifies ? ['write', 'read-write'] : ['write'],
    withRelay: (relay) =>
      byVariable
        ? { parameters: rest, env: { ...process.env, RSH: relay } }
        : { parameters: rest.toSpliced(at, 0, `--rsh-command=${relay}`), env: process.env },
  };
}
