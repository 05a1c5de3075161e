// GNU's --backup: a file that is about to be replaced is kept under another name.
import { renameSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { usageError } from '../shared/system/errors.js';
import { fsPath } from '../shared/text/names.js';
import type { Reporter } from './reporter.js';
import { childOf, namesIn } from './system/paths.js';
import type { PinnedTree } from './system/pinned-tree.js';

export interface OldCopyOptions {
  /**
   * Keeps a file that would be replaced, be it a restored one or a local archive: as `NAME~` if `simple`, and as
   * `NAME.~1~` if `numbered`. `existing` numbers the files that have such copies already.
   */
  backup?: 'simple' | 'numbered' | 'existing';
  /** Replaces the `~` of a simple copy. */
  suffix?: string;
}

const NUMBERED = /^(.*)\.~([1-9]\d{0,14})~$/s;
const MAX_REMEMBERED_FOLDERS = 1000;

export function checkOldCopyOptions({ backup, suffix }: OldCopyOptions): void {
  if (backup && !['simple', 'numbered', 'existing'].includes(backup)) {
    throw usageError(`a backup is simple, numbered or existing, not "${backup}"`);
  }
  if (suffix?.includes('/')) throw usageError(`the suffix "${suffix}" has a slash in it; choose another`);
}

export class OldCopies {
  /** The highest copy number, by folder and name. Listing a folder again for each file would take quadratic time. */
  private readonly highestNumbers = new Map<string, Map<string, number>>();

  /** Without a tree, paths are taken as they are typed. */
  constructor(
    private readonly options: OldCopyOptions,
    private readonly reporter: Reporter,
    private readonly tree?: PinnedTree,
  ) {}

  /** Renames the file. `shownAs` is its name for the user. */
  keep(path: string, shownAs: string): void {
    const ending = this.endingFor(path);
    if (this.tree) this.tree.rename(path, path + ending);
    else renameSync(fsPath(path), fsPath(path + ending));
    this.reporter.reportAction({ kind: 'backup', name: shownAs, copy: shownAs + ending });
  }

  /** Call for each name that is created, so that no copy is given the same one. */
  noteName(path: string): void {
    const numbers = this.highestNumbers.get(dirname(path));
    if (numbers) noteNumber(numbers, basename(path));
  }

  private endingFor(path: string): string {
    const { backup, suffix } = this.options;
    const simple = suffix || '~';
    if (backup === 'simple') return simple;
    const numbers = this.numbersIn(dirname(path));
    const highest = numbers.get(basename(path)) ?? 0;
    if (highest === 0 && backup === 'existing') return simple;
    numbers.set(basename(path), highest + 1);
    return `.~${highest + 1}~`;
  }

  private numbersIn(folder: string): Map<string, number> {
    const known = this.highestNumbers.get(folder);
    if (known) return known;
    const numbers = new Map<string, number>();
    for (const name of this.tree?.namesIn(childOf(folder, '.')) ?? namesIn(folder)) noteNumber(numbers, name);
    if (this.highestNumbers.size >= MAX_REMEMBERED_FOLDERS) this.highestNumbers.clear();
    this.highestNumbers.set(folder, numbers);
    return numbers;
  }
}

function noteNumber(numbers: Map<string, number>, name: string): void {
  const [, original, digits] = NUMBERED.exec(name) ?? [];
  if (original !== undefined) numbers.set(original, Math.max(numbers.get(original) ?? 0, Number(digits)));
}
