import { lstatSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { codeOf, reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { fsPath } from '../../shared/text/names.js';
import { withoutTrailingSlashes } from '../patterns.js';
import { childOf, pathFrom, realPathOf } from '../system/paths.js';

/**
 * A file or folder to store. It is archived under `path`, and looked for in `cwd`.
 * `recursion` is as the option of that name, for this one alone.
 */
export type Source = string | { path: string; cwd?: string | undefined; recursion?: boolean | undefined };

export interface SourceOptions {
  /** The folder that relative names start from. */
  cwd?: string;
  /** With false, a folder is stored without what is in it. */
  recursion?: boolean;
}

interface Located {
  typed: string;
  path: string;
  recursion: boolean;
}

export function locate(source: Source, { cwd, recursion = true }: SourceOptions): Located {
  const given = typeof source === 'string' ? { path: source } : source;
  return {
    typed: withoutTrailingSlashes(given.path),
    path: pathFrom(given.cwd === undefined ? cwd : pathFrom(cwd, given.cwd), given.path),
    recursion: given.recursion ?? recursion,
  };
}

/**
 * With its arguments swapped, `tar -cf` would replace a file with an empty archive. `replaced` is that file's identity.
 */
export function checkSomeSourceExists(sources: readonly Source[], options: SourceOptions, replaced?: string): void {
  if (typeof sources !== 'object') throw usageError('the files to store must be given as an array');
  let failure: TapeError | undefined;
  for (const source of sources) {
    const { path } = locate(source, options);
    try {
      if (identityOf(lstatSync(fsPath(path), { bigint: true })) !== replaced) return;
      failure ??= usageError(`${path} is the archive itself; nothing was written`);
    } catch (error) {
      failure ??= new TapeError(codeOf(error) ?? 'EIO', `cannot read ${path}: ${reasonOf(error)}; nothing was written`);
    }
  }
  if (failure) throw failure;
}

/** Returns a function that finds a path's true name. A link at its very end is not followed. */
function truePathFinder(): (path: string) => string {
  let last = { folder: '', real: '' };
  return (path) => {
    try {
      if (/(^|\/)\.{0,2}$/.test(path)) return realPathOf(path);
      const folder = dirname(path);
      if (folder !== last.folder) last = { folder, real: realPathOf(folder) };
      return childOf(last.real, basename(path));
    } catch {
      // The walk reports why.
      return path;
    }
  };
}

/** Whether a file may be met twice. Only then is it worth remembering every file that has been stored. */
export function sourcesOverlap(sources: readonly Source[], options: SourceOptions, entersAll: boolean): boolean {
  if (sources.length < 2) return false;
  const truePathOf = truePathFinder();
  const isEntered = new Map<string, boolean>();
  for (const source of sources) {
    const { path, recursion } = locate(source, options);
    const truePath = truePathOf(path);
    if (isEntered.has(truePath)) return true;
    isEntered.set(truePath, recursion || entersAll);
  }
  for (const path of isEntered.keys()) {
    for (let inner = path; dirname(inner) !== inner; inner = dirname(inner)) {
      if (isEntered.get(dirname(inner))) return true;
    }
  }
  return false;
}
