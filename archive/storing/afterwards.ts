// What is done with the files once their archive is stored: -W looks at them again, and --remove-files removes them.
import type { Target } from '../../client/open-address.js';
import { hasCode, ignoring, TapeError, usageError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { isInside } from '../../shared/text/names.js';
import type { Reporter } from '../reporter.js';
import { withoutTrailingSlashes } from '../patterns.js';
import { childOf, type FileStats } from '../system/paths.js';
import { withPlainTree, type PinnedTree } from '../system/pinned-tree.js';
import { quickCalls } from '../system/quick-calls.js';
import { cannotConfirmStorage, unconfirmedMedium, type StorageNeeds } from '../volumes/confirmed-storage.js';
import { stateOf, type StoredFile, type StoredFiles } from './stored-files.js';

export interface AfterwardsOptions {
  /**
   * Reads each volume back once it is written. At the end, a file that has changed since it was stored is a problem.
   */
  verify?: boolean;
  /** Removes the files once the whole archive is stored. A file that is inexact, or has changed since, stays. */
  removeFiles?: boolean;
  dereference?: boolean;
  volumes?: Target[];
}

/** A slash at the end makes a path lead through a link, and so does a dot behind it. */
const tidied = (path: string): string => path.replace(/\/+/g, '/').replace(/(?<=.)\/$/, '/.');

function currentStats(
  tree: PinnedTree,
  path: string,
  { dereference = false }: AfterwardsOptions,
): FileStats | undefined {
  return ignoring(['ENOENT', 'ENOTDIR'], () => quickCalls().stat(tree.at(tidied(path)), dereference));
}

function isAsStored({ isFolder, state, ctime }: StoredFile, now: FileStats, { ignoresCtime = false } = {}): boolean {
  return stateOf(now) === state && (isFolder || ignoresCtime || String(now.ctimeNs) === ctime);
}

async function reportChanged(
  tree: PinnedTree,
  files: StoredFiles,
  options: AfterwardsOptions,
  reporter: Reporter,
): Promise<void> {
  for (const file of files) {
    await reporter.yieldIfDue();
    reporter.reportAction({ kind: 'verify', name: file.isFolder ? childOf(file.name, '') : file.name });
    reporter.tryGet(file.name, 'cannot check', () => {
      const now = currentStats(tree, file.path, options);
      if (now && isAsStored(file, now)) return;
      reporter.reportProblem(
        file.name,
        'ERR_DIFFERS',
        `it has ${now ? 'changed' : 'gone'} since it was stored`,
        'inexact',
      );
    });
  }
}

class Remover {
  /** The files of which we have removed a name, which has changed their ctime. */
  private readonly touched = new Set<string>();
  private readonly folders: StoredFile[] = [];
  /** What lies behind a link to a folder was not named, and is not ours to remove. */
  private followedLink: string | undefined;

  constructor(
    private readonly tree: PinnedTree,
    private readonly options: AfterwardsOptions,
    private readonly reporter: Reporter,
  ) {}

  async removeAll(files: StoredFiles): Promise<void> {
    for (const file of files) {
      await this.reporter.yieldIfDue();
      this.reporter.tryGet(file.name, 'cannot remove', () => this.remove(file));
    }
    for (const folder of this.folders.reverse()) {
      await this.reporter.yieldIfDue();
      this.reporter.tryGet(folder.name, 'cannot remove', () => removeFolder(this.tree, folder.path));
    }
  }

  private remove(file: StoredFile): void {
    const path = tidied(withoutTrailingSlashes(file.path));
    if (this.followedLink !== undefined && isInside(path, this.followedLink)) return;
    const isLink = this.tree.lstat(path)?.isSymbolicLink();
    if (file.isFolder && isLink) this.followedLink = path;
    const now = currentStats(this.tree, file.path, this.options);
    if (!now) return;
    if (!isAsStored(file, now, { ignoresCtime: this.touched.has(identityOf(now)) })) {
      return this.reporter.reportProblem(
        file.name,
        'ERR_CHANGED',
        'it has changed since it was stored, so it is kept',
        'inexact',
      );
    }
    if (file.isFolder && !isLink) this.folders.push(file);
    else this.tree.unlink(path);
    if (!file.isFolder && now.nlink > 1) this.touched.add(identityOf(now));
  }
}

function removeFolder(tree: PinnedTree, path: string): void {
  try {
    tree.removeFolder(tidied(path).replace(/(?<=.)(\/\.)+$/, ''));
  } catch (error) {
    if (hasCode(error, 'ENOTEMPTY')) throw new TapeError('ENOTEMPTY', 'it still holds files that were not removed');
    if (!hasCode(error, 'ENOENT')) throw error;
  }
}

export function checkMayRemove(target: Target, options: AfterwardsOptions & StorageNeeds): void {
  const { removeFiles = false, volumes = [] } = options;
  if (typeof removeFiles !== 'boolean') throw usageError('removeFiles is true or false');
  if (removeFiles && [target, ...volumes].some((volume) => cannotConfirmStorage(volume, options))) {
    throw unconfirmedMedium();
  }
}

export function needsStoredFiles({ verify, removeFiles }: AfterwardsOptions): boolean {
  return Boolean(verify || removeFiles);
}

/** Call only when the archive has been stored to its end. */
export async function afterStoring(files: StoredFiles, options: AfterwardsOptions, reporter: Reporter): Promise<void> {
  await withPlainTree(async (tree) => {
    if (options.verify) await reportChanged(tree, files, options, reporter);
    if (options.removeFiles) await new Remover(tree, options, reporter).removeAll(files);
  });
}
