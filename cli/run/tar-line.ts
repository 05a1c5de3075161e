// Reads a command line of GNU tar as tar does.
import { usageError, type TapeError } from '../../shared/system/errors.js';
import { certainWordsOfVariable, UNCERTAIN } from '../tar-variable.js';
import { withValueReplaced } from './piped/piping.js';
import { tarOptionSpelled } from './tar-options.js';

const COMPRESSIONS = ['gzip', 'bzip2', 'xz', 'lzip', 'lzma', 'lzop', 'zstd', 'compress', 'use-compress-program'];

interface GivenOption {
  name: string;
  value: string | undefined;
  /** How many words follow the last of its own. */
  wordsBehind: number;
}

function uncertain(what: string): TapeError {
  return usageError(
    `TAR_OPTIONS has a backslash in ${what}, so run cannot be sure how tar reads it; ` +
      'write it without one, or give it on the command line',
  );
}

/** Takes the value from the front of `rest` if it is needed and not attached. */
function takeOption(spelling: string, attached: string | undefined, rest: string[]): GivenOption {
  if (spelling.includes(UNCERTAIN)) throw uncertain("an option's name");
  const { name, needsValue } = tarOptionSpelled(spelling) ?? { name: spelling, needsValue: false };
  const value = needsValue ? (attached ?? rest.shift()) : attached;
  // tar would take an option that we add for the value.
  if (needsValue && value === undefined) throw usageError(`tar's option ${spelling} needs a value`);
  return { name, value, wordsBehind: rest.length };
}

function takeLong(word: string, rest: string[]): GivenOption {
  const [, spelling = '', attached] = /^([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
  return takeOption(spelling, attached, rest);
}

/** In "-cvfNAME", the first letter that needs a value takes the remainder. */
function takeCluster(word: string, rest: string[]): GivenOption[] {
  const options: GivenOption[] = [];
  for (let at = 1; at < word.length; at++) {
    const spelling = `-${word[at]}`;
    if (tarOptionSpelled(spelling)?.needsValue) {
      return [...options, takeOption(spelling, word.slice(at + 1) || undefined, rest)];
    }
    options.push(takeOption(spelling, undefined, rest));
  }
  return options;
}

/** Takes words from `rest` until it is empty or starts with "--". */
function takeOptions(rest: string[]): GivenOption[] {
  const options: GivenOption[] = [];
  while (rest.length > 0 && rest[0] !== '--') {
    const word = rest.shift() ?? '';
    if (word.startsWith(UNCERTAIN)) throw uncertain("an option's name");
    if (word.startsWith('--')) options.push(takeLong(word, rest));
    else if (word.startsWith('-')) options.push(...takeCluster(word, rest));
  }
  return options;
}

/** In "cbf 20 NAME", the values follow in the order of their letters. */
function takeOldStyle(rest: string[]): GivenOption[] {
  if (rest[0]?.startsWith('-')) return [];
  return [...(rest.shift() ?? '')].map((letter) => takeOption(`-${letter}`, undefined, rest));
}

/** The options of TAR_OPTIONS and then of the command line, by their names in tar-options.ts. */
export class TarLine {
  private readonly options: GivenOption[];
  private readonly typed: GivenOption[];
  private readonly endOfOptions: number;

  constructor(private readonly words: string[]) {
    const rest = [...words];
    const ofVariable = takeOptions(certainWordsOfVariable());
    this.typed = [...takeOldStyle(rest), ...takeOptions(rest)];
    this.options = [...ofVariable, ...this.typed];
    this.endOfOptions = words.length - rest.length;
  }

  get namesCompressor(): boolean {
    return this.has(...COMPRESSIONS);
  }

  /** Whether tar may run a compressor when it writes. */
  get mayCompress(): boolean {
    return this.namesCompressor || this.lastOf('auto-compress', 'no-auto-compress')?.name === 'auto-compress';
  }

  get isMultiVolume(): boolean {
    return this.has('multi-volume', 'tape-length', 'info-script');
  }

  get archives(): (string | undefined)[] {
    const named = this.options.filter(({ name }) => name === 'file').map(({ value }) => value);
    return named.length > 0 ? named : [process.env.TAPE];
  }

  /** Whether an archive's name is that of a remote device. */
  get namesRemoteDrive(): boolean {
    return this.archives.some((name) => /:\/dev\/(?!shm\/)/.test(name ?? ''));
  }

  /** The archive's name, unless there are several or TAR_OPTIONS names it. */
  get soleArchive(): string | undefined {
    const [named, ...others] = this.options.filter(({ name }) => name === 'file');
    if (!named) return process.env.TAPE;
    return others.length === 0 && this.typed.includes(named) ? named.value : undefined;
  }

  has(...names: string[]): boolean {
    return this.lastOf(...names) !== undefined;
  }

  /** The last value that an option is given, which is the one that counts. */
  value(name: string): string | undefined {
    const value = this.lastOf(name)?.value;
    if (value?.includes(UNCERTAIN)) throw uncertain(`the value of --${name}`);
    return value;
  }

  /** The words, with more options behind the user's, where they win. */
  overriddenBy(options: string[]): string[] {
    return this.words.toSpliced(this.endOfOptions, 0, ...options);
  }

  /** The words with more options, and with another archive in place of the sole one. */
  withArchive(archive: string, options: string[]): string[] {
    const named = this.lastOf('file');
    if (!named?.value) return this.overriddenBy([`--file=${archive}`, ...options]);
    const words = withValueReplaced(this.words, this.words.length - named.wordsBehind - 1, named.value, archive);
    return words.toSpliced(this.endOfOptions, 0, ...options);
  }

  lastOf(...names: string[]): GivenOption | undefined {
    return this.options.findLast(({ name }) => names.includes(name));
  }
}
