// Which archives a stock program's command line names, and whether it writes them.
import { parseArgs } from 'node:util';
import { attempt } from '../../shared/system/errors.js';
import type { Kind } from './kinds.js';
import { CPIO_OPTIONS } from './piped/cpio-piping.js';
import { TarLine } from './tar-line.js';

export interface ArchiveUse {
  archives: string[];
  /** Those of the archives that the program takes for `host:path`. */
  remote: string[];
  writes: boolean;
}

/** The rule of GNU's programs and of dump: a colon, with a host and no slash before it. */
const REMOTE_NAME = /^[^/:]+:/;

function useOf(archives: (string | undefined)[], writes: boolean, forcesLocal = false): ArchiveUse {
  const named = archives.filter((name) => name !== undefined);
  return { archives: named, remote: forcesLocal ? [] : named.filter((name) => REMOTE_NAME.test(name)), writes };
}

function tarUse(words: string[]): ArchiveUse {
  // tar itself reports a line that cannot be read.
  const line = attempt(() => new TarLine(words));
  if (!line || line.has('help', 'usage', 'version', 'show-defaults')) return useOf([], false);
  return useOf(line.archives, line.has('create', 'append', 'update', 'concatenate', 'delete'), line.has('force-local'));
}

function cpioUse(words: string[]): ArchiveUse {
  const { values } = parseArgs({ args: words, options: CPIO_OPTIONS, strict: false });
  const names = [values.file, values.I, values.O].filter((name) => typeof name === 'string');
  const forcesLocal = Object.keys(values).some((name) => name.startsWith('forc'));
  return useOf(names, values.create === true, forcesLocal);
}

function mtUse(words: string[]): ArchiveUse {
  const { values } = parseArgs({ args: words, options: { file: { type: 'string', short: 'f' } }, strict: false });
  return useOf([typeof values.file === 'string' ? values.file : process.env.TAPE], false);
}

/** In the old style, as in "0bf 64 NAME", the name may be any of the later words. A date has spaces, a host none. */
function dumpUse(words: string[], writes: boolean): ArchiveUse {
  if (/^\w*f\w*$/.test(words[0] ?? '')) {
    const candidates = words.filter((word) => !word.includes(' '));
    return useOf(candidates, writes);
  }
  const named = words.flatMap((word, at) => {
    const [option, attached] = /^-[\da-zA-Z]*?f(.*)/s.exec(word) ?? [];
    return option ? [attached || words[at + 1]] : [];
  });
  return useOf(named.length > 0 ? named : [process.env.TAPE], writes);
}

export function archiveUse(kind: Kind, words: string[]): ArchiveUse {
  if (kind === 'tar') return tarUse(words);
  if (kind === 'cpio') return cpioUse(words);
  return kind === 'mt' ? mtUse(words) : dumpUse(words, kind === 'dump');
}
