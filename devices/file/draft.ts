// New content for a file is written beside it, and takes its name in one step. Until then the file is not touched.
import { closeSync, constants, fstatSync, fsync, openSync, readdirSync, realpathSync, renameSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { syncPath } from '../../shared/system/durable-file.js';
import { attempt, codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { passOnAccess } from '../../shared/system/file-access.js';
import { decodeName, fsPath } from '../../shared/text/names.js';
import { closeFile } from '../file-io.js';
import { FileWatch } from '../file-watch.js';
import { ContentWatch } from './content-watch.js';
import { openByRoute, type FileRoute } from './file-route.js';
import { becomeOnlyWriter } from './writer-lock.js';

const O_PATH = 0o10000000;
const syncWithAttributes = promisify(fsync);

/** Where the original file is. `folderFd` is a descriptor of its folder, through which `path` leads. */
interface Place {
  path: string;
  folderFd?: number;
}

export function notReplaceable(): TapeError {
  return new TapeError(
    'EINVAL',
    'only a regular file can be replaced in one step; copy it to one with "tapewire dd", change that, and copy it back',
  );
}

function placeOf(path: string, { via }: FileRoute): Place {
  if (via === undefined) return { path: decodeName(realpathSync.native(fsPath(path), 'buffer')) };
  if (via === path) return { path };
  // A confined route ends with the open, and by then a part of the path could be swapped for a link.
  const folderFd = openSync(fsPath(dirname(via)), O_PATH | constants.O_DIRECTORY);
  return { path: `/proc/self/fd/${folderFd}/${basename(via)}`, folderFd };
}

/** Removes the drafts of writers that were killed. None is still at work, since the caller has the original's lock. */
async function removeOldDrafts(folder: string, prefix: string): Promise<void> {
  const names = attempt(() => readdirSync(fsPath(folder))) ?? [];
  for (const name of names.filter((each) => each.startsWith(prefix))) {
    await rm(fsPath(join(folder, name))).catch(() => undefined);
  }
}

/** A draft keeps the original file locked until `release`. */
export class Draft {
  /** A name of the draft, which lasts until `commit` or `release`. */
  readonly path: string;
  private readonly prefix: string;
  private readonly names: FileWatch[];
  private readonly content: ContentWatch;

  private constructor(
    givenPath: string,
    private readonly place: Place,
    private readonly original: number,
    readonly lockKey: string,
  ) {
    this.prefix = `.tapewire-draft-${fstatSync(original, { bigint: true }).ino}-`;
    this.path = join(dirname(place.path), this.prefix + Math.random().toString(36).slice(2, 10));
    this.names = [givenPath, place.path].map((name) => new FileWatch(name, original));
    this.content = new ContentWatch(original);
  }

  static async of(path: string, route: FileRoute, signal: AbortSignal | undefined): Promise<Draft> {
    const place = placeOf(path, route);
    let original: number | undefined;
    try {
      // Whoever may not write the file may not replace it either.
      original = await openByRoute(place.path, { noFollow: true }, constants.O_WRONLY | constants.O_NONBLOCK);
      if (!fstatSync(original).isFile()) throw notReplaceable();
      const draft = new Draft(path, place, original, await becomeOnlyWriter(original, signal));
      draft.checkOriginal();
      return draft;
    } catch (error) {
      for (const fd of [original, place.folderFd]) if (fd !== undefined) closeSync(fd);
      throw error;
    }
  }

  /** Returns a descriptor of the empty draft, which the caller must close. */
  async create(accessBits: number): Promise<number> {
    await removeOldDrafts(dirname(this.path), this.prefix);
    try {
      return await openByRoute(this.path, {}, accessBits | constants.O_CREAT | constants.O_EXCL, 0o600);
    } catch (error) {
      const reason = `no new copy can be made beside the file: ${reasonOf(error)}; keep it in a folder that you may write to`;
      throw new TapeError(codeOf(error) ?? 'EIO', reason);
    }
  }

  /** `checkDraft` is called after the last wait before the rename. */
  async commit(fd: number, checkDraft: () => void): Promise<void> {
    passOnAccess(this.original, fd);
    await syncWithAttributes(fd);
    checkDraft();
    this.checkOriginal();
    renameSync(fsPath(this.path), fsPath(this.place.path));
    await syncPath(dirname(this.path));
  }

  /** Discards a draft that has not been committed. */
  async release(): Promise<void> {
    try {
      await rm(fsPath(this.path), { force: true });
    } finally {
      if (this.place.folderFd !== undefined) closeSync(this.place.folderFd);
      await closeFile(this.original);
    }
  }

  private checkOriginal(): void {
    for (const name of this.names) name.check(0, { mayGrow: true });
    this.content.check();
  }
}
