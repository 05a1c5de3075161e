// A folder may contain a file with patterns for what is not to be stored of it.
import { constants, readFileSync } from 'node:fs';
import { ignoring, TapeError, usageError } from '../../shared/system/errors.js';
import { decodeName } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import type { Reporter } from '../reporter.js';
import { openKeepingAtime } from '../system/access-times.js';
import type { Location } from '../system/location.js';
import { childOf, typeOf } from '../system/paths.js';
import { quickCalls } from '../system/quick-calls.js';
import type { Found } from './found.js';
import { parseIgnoreRules, type IgnoreRule } from './ignore-rules.js';

export interface IgnoreOptions {
  /** Names of files. In a folder that has one, its patterns leave out what lies directly in that folder. */
  excludeIgnore?: string[];
  /** The same, for all that lies below the folder too. */
  excludeIgnoreRecursive?: string[];
  /** Does that with `.cvsignore`, `.gitignore`, `.bzrignore` and `.hgignore`. */
  excludeVcsIgnores?: boolean;
  atimePreserve?: boolean;
}

interface IgnoreFile {
  name: string;
  isRecursive: boolean;
}

/** The rules of one file, which lies in the folder that was typed as `folder`. */
export interface Ignores extends IgnoreFile {
  folder: string;
  rules: IgnoreRule[];
}

const VCS_FILES = ['.cvsignore', '.gitignore', '.bzrignore', '.hgignore'];
const MAX_BYTES = 16 * MIB;
const { O_RDONLY, O_NONBLOCK, O_NOCTTY } = constants;

export function ignoreFilesOf(options: IgnoreOptions): IgnoreFile[] {
  const { excludeIgnore = [], excludeIgnoreRecursive = [], excludeVcsIgnores } = options;
  if (![excludeIgnore, excludeIgnoreRecursive].every(Array.isArray)) {
    throw usageError('the names of files with patterns must be given as an array');
  }
  const files = [
    ...excludeIgnore.map((name) => ({ name, isRecursive: false })),
    ...excludeIgnoreRecursive.map((name) => ({ name, isRecursive: true })),
    ...(excludeVcsIgnores ? VCS_FILES : []).map((name) => ({ name, isRecursive: name !== '.cvsignore' })),
  ];
  if (files.some(({ name }) => name === '')) throw usageError('the name of a file with patterns is empty');
  return files;
}

/** Returns undefined if there is no such file. */
function readText(at: Location, open: (bits: number) => number): string | undefined {
  const calls = quickCalls();
  const stats = ignoring(['ENOENT', 'ENOTDIR'], () => calls.stat(at, true));
  if (!stats) return undefined;
  if (typeOf(stats) !== 'file') throw new TapeError('EINVAL', 'it is not a plain file');
  if (stats.size > MAX_BYTES) throw new TapeError('EFBIG', 'it is over 16 MiB');
  const fd = open(O_RDONLY | O_NONBLOCK | O_NOCTTY);
  try {
    const bytes = readFileSync(fd);
    if (bytes.includes(0)) throw new TapeError('EINVAL', 'it has NUL bytes; save it as UTF-8');
    return decodeName(bytes);
  } finally {
    calls.close(fd);
  }
}

export class IgnoreReader {
  private readonly files: IgnoreFile[];

  constructor(
    private readonly options: IgnoreOptions,
    private readonly reporter: Reporter,
  ) {
    this.files = ignoreFilesOf(options);
  }

  /** Returns all that is in force in an open folder, the nearest first. `above` is that of its parent. */
  inForce(folder: Found, fd: number, above: readonly Ignores[] = []): Ignores[] {
    const own = this.files.map((file) => ({ ...file, folder: folder.typed, rules: this.read(file.name, folder, fd) }));
    return [...own.filter(({ rules }) => rules.length > 0), ...above.filter(({ isRecursive }) => isRecursive)];
  }

  /** A file that cannot be read is a problem, and leaves nothing out. */
  private read(name: string, folder: Found, fd: number): IgnoreRule[] {
    const { reporter } = this;
    const shown = childOf(folder.name, name);
    const at = { folder: fd, name, path: childOf(folder.at.path, name) };
    const open = (bits: number): number => {
      const openWith = (flag: number): number => quickCalls().open(at, bits | flag, 0);
      return this.options.atimePreserve ? openKeepingAtime(shown, reporter, openWith) : openWith(0);
    };
    const text = reporter.tryGet(shown, 'cannot read its patterns', () => readText(at, open));
    if (!text) return [];
    return parseIgnoreRules(name, text, (reason) => reporter.noticeOnce(`${shown}: ${reason}; it leaves nothing out`));
  }
}

export function isIgnored(inForce: readonly Ignores[], typed: string, isFolder: () => boolean): boolean {
  // An exception overrides the files of the same name further up, and no others.
  const keptBy = new Set<string>();
  for (const { name, folder, rules } of inForce) {
    if (keptBy.has(name)) continue;
    const candidate = { typed, relative: typed.slice(childOf(folder, '').length), isFolder };
    const rule = rules.findLast(({ matches }) => matches(candidate));
    if (rule?.keeps) keptBy.add(name);
    else if (rule) return true;
  }
  return false;
}
