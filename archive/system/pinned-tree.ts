// Resolves paths one name at a time through pinned (open) folders, so that no link is followed unnoticed.
import * as fs from 'node:fs';
import { hasCode, ignoring, TapeError } from '../../shared/system/errors.js';
import { isInside } from '../../shared/text/names.js';
import { AT_FDCWD, syncFileSystem } from './file-calls.js';
import { childOf, parentOf, realPathOf, typeOf } from './paths.js';
import { byPath, nodePath, shortPath, type Location } from './location.js';
import { quickCalls } from './quick-calls.js';

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = fs.constants;
/** Opens a folder that may be searched but not listed. */
export const O_PATH = process.platform === 'linux' ? 0o10000000 : 0;
export const PIN_FOLDER = O_RDONLY | O_DIRECTORY | O_PATH;

/** Far below any limit on open files. One descent pins half as many, so a second cannot close the first's. */
const MAX_PINNED = 64;

/** Throws unless the link at `path` may be followed to the folder that `realPath` returns. */
export type LinkCheck = (path: string, realPath: () => string) => void;

/** Takes normalised paths. A `Location` that it returns stays valid through one more call. */
export class PinnedTree {
  /** Whether the path to a pinned folder may have led through a link. */
  hasFollowedLink = false;
  private readonly calls = quickCalls();
  /** Descriptors by path, with the most recently used last. */
  private readonly pinned = new Map<string, number>();
  private rootFd: number | undefined;
  private last: { path: string; fd: number } | undefined;
  /** A folder on each file system that has been reached. */
  private readonly fileSystems = new Map<bigint, string>();

  /** A path that does not lie in `root` starts at / or in the current folder. */
  constructor(
    readonly root: string,
    private readonly checkLink: LinkCheck = () => undefined,
  ) {}

  /** With `makesParents`, missing parent folders are made. */
  at(path: string, makesParents = false): Location {
    if (path === this.root) return { folder: this.rootFolder(), name: '.', path };
    const cut = path.lastIndexOf('/');
    if (cut < 0 || path === '/') return byPath(path);
    return { folder: this.folderAt(parentOf(path), makesParents), name: path.slice(cut + 1), path };
  }

  /** Follows no link at the end. Returns undefined if there is nothing of that name. */
  lstat(path: string): fs.BigIntStats | undefined {
    return ignoring(['ENOENT', 'ENOTDIR'], () =>
      fs.lstatSync(nodePath(this.at(path)), { bigint: true, throwIfNoEntry: false }),
    );
  }

  /** Follows no link at the end. The caller closes the descriptor. */
  openFolder(path: string): number {
    return this.calls.open(this.at(path), O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
  }

  namesIn(path: string): string[] {
    const folder = this.openFolder(path);
    try {
      return this.calls.list({ folder, name: '.', path });
    } finally {
      this.calls.close(folder);
    }
  }

  makeFolder(path: string, mode?: number): void {
    fs.mkdirSync(nodePath(this.at(path)), mode);
  }

  /** Sets the mode of a folder, even one that its owner cannot read. */
  setMode(path: string, mode: number): void {
    const folder = this.calls.open(this.at(path), PIN_FOLDER | O_NOFOLLOW, 0);
    try {
      fs.chmodSync(nodePath({ folder, name: '', path }), mode);
    } finally {
      this.calls.close(folder);
    }
  }

  link(original: string, path: string): void {
    fs.linkSync(nodePath(this.at(original)), nodePath(this.at(path)));
  }

  rename(from: string, to: string): void {
    this.calls.rename(this.at(from), this.at(to));
    this.unpin(from);
    this.unpin(to);
  }

  /** Quicker than `rename`: a file cannot replace a folder, so the pinned folders need no search. */
  renameFile(from: string, to: string): void {
    this.calls.rename(this.at(from), this.at(to));
    if (this.hasFollowedLink) this.unpin(to);
  }

  unlink(path: string): void {
    fs.unlinkSync(nodePath(this.at(path)));
    if (this.hasFollowedLink) this.unpin(path);
  }

  removeFolder(path: string): void {
    fs.rmdirSync(nodePath(this.at(path)));
    this.unpin(path);
  }

  /** Writes out every file system that has been reached. */
  sync(): void {
    for (const path of [...this.fileSystems.values()]) {
      const open = (): number => this.calls.open(this.at(childOf(path, '.')), O_RDONLY | O_DIRECTORY, 0);
      const fd = ignoring(['EACCES', 'ENOENT', 'ENOTDIR', 'ERR_OUTSIDE'], open);
      if (fd === undefined) continue;
      try {
        syncFileSystem(fd);
      } finally {
        this.calls.close(fd);
      }
    }
  }

  close(): void {
    this.hasFollowedLink = true;
    this.unpin(this.root);
    if (this.rootFd !== undefined) this.calls.close(this.rootFd);
    this.rootFd = undefined;
  }

  /** Once a link has been followed, any path may have led through the name that has changed. */
  private unpin(changed: string): void {
    for (const [path, fd] of this.pinned) {
      if (!this.hasFollowedLink && !isInside(path, changed)) continue;
      this.pinned.delete(path);
      this.calls.close(fd);
    }
    this.last = undefined;
    this.hasFollowedLink = false;
  }

  private rootFolder(): number {
    this.rootFd ??= this.noted(this.calls.open(byPath(this.root), PIN_FOLDER, 0), this.root);
    return this.rootFd;
  }

  private noted(fd: number, path: string): number {
    const { dev } = this.calls.fstat(fd);
    if (!this.fileSystems.has(dev)) this.fileSystems.set(dev, path);
    return fd;
  }

  private folderAt(path: string, makes: boolean): number {
    if (path === this.last?.path) return this.last.fd;
    if (path === this.root) return this.rootFolder();
    this.last = undefined;
    const fd = this.pinned.get(path) ?? this.descend(path, makes);
    this.pin(path, fd);
    this.last = { path, fd };
    return fd;
  }

  private pin(path: string, fd: number): void {
    this.pinned.delete(path);
    this.pinned.set(path, fd);
    for (const [oldest, oldestFd] of this.pinned) {
      if (this.pinned.size <= MAX_PINNED) return;
      this.pinned.delete(oldest);
      this.calls.close(oldestFd);
    }
  }

  /** Returns the deepest pinned folder above the path, or else where the path starts. */
  private startOf(path: string): { path: string; fd: number } {
    const parent = parentOf(path);
    let deepest = this.pinned.has(parent) ? parent : '';
    for (const pinned of deepest ? [] : this.pinned.keys()) {
      if (pinned.length > deepest.length && isInside(path, pinned)) deepest = pinned;
    }
    const isInRoot = isInside(path, this.root);
    const fd = isInRoot && deepest.length < this.root.length ? undefined : this.pinned.get(deepest);
    if (fd !== undefined) return { path: deepest, fd };
    return isInRoot ? { path: this.root, fd: this.rootFolder() } : { path: '', fd: AT_FDCWD };
  }

  private descend(path: string, makes: boolean): number {
    const start = this.startOf(path);
    const names = path.slice(start.path.length).split('/').filter(Boolean);
    if (start.path === '' && path.startsWith('/')) names.unshift('/');
    let { path: reached, fd } = start;
    /** The current folder's descriptor, unless that is pinned. */
    let passing: number | undefined;
    try {
      for (const [index, name] of names.entries()) {
        reached = reached === '' ? name : childOf(reached, name);
        fd = this.enter({ folder: fd, name, path: reached }, makes);
        if (passing !== undefined) this.calls.close(passing);
        const isKept = names.length - index <= MAX_PINNED / 2;
        passing = isKept ? undefined : fd;
        if (isKept) this.pin(reached, this.noted(fd, reached));
      }
    } finally {
      if (passing !== undefined) this.calls.close(passing);
    }
    return fd;
  }

  private enter(location: Location, makes: boolean): number {
    const { calls } = this;
    const open = (): number => calls.open(location, PIN_FOLDER | O_NOFOLLOW, 0);
    try {
      return open();
    } catch (error) {
      if (hasCode(error, 'ENOTDIR', 'ELOOP')) return this.enterLink(location);
      if (!makes || !hasCode(error, 'ENOENT')) throw error;
    }
    ignoring(['EEXIST'], () => fs.mkdirSync(nodePath(location)));
    return open();
  }

  private enterLink(location: Location): number {
    const { path } = location;
    const isLink = typeOf(this.calls.stat(location, false)) === 'symlink';
    const folder = isLink ? ignoring(['ENOTDIR', 'ENOENT'], () => this.calls.open(location, PIN_FOLDER, 0)) : undefined;
    if (folder === undefined) throw new TapeError('ENOTDIR', `${path} is not a folder; move it away`);
    try {
      this.checkLink(path, () => realPathOf(shortPath({ folder, name: '.', path })));
    } catch (error) {
      this.calls.close(folder);
      throw error;
    }
    this.hasFollowedLink = true;
    return folder;
  }
}

/** Runs `work` with a tree that follows every link, as in a path that a user has typed. */
export async function withPlainTree<T>(work: (tree: PinnedTree) => Promise<T>): Promise<T> {
  const tree = new PinnedTree('/');
  try {
    return await work(tree);
  } finally {
    tree.close();
  }
}
