// What `--delete` removes: whatever a restored folder has and the backup has not, unless it is spared.
import { chmodSync, lstatSync, rmdirSync, unlinkSync, type Stats } from 'node:fs';
import type { Job } from '../../archive/job.js';
import { excluder } from '../../archive/patterns.js';
import { Destination } from '../../archive/restoring/destination.js';
import { childOf, namesIn, realPathOf } from '../../archive/system/folders.js';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { compareNames, liesWithin, nameWithin, ROOT } from '../catalog/entries.js';
import type { Item, Selection } from './selection.js';

export interface ExtrasOptions {
  to: string;
  /** Patterns of names that are never deleted. */
  exclude: string[];
  /** Paths that are never deleted, such as the catalog. */
  protect: string[];
  /** If given, it is told of each path, and nothing is deleted. */
  preview?: ((path: string) => void) | undefined;
}

/** A restored folder, with the names that it has on the disk. */
interface OpenFolder {
  name: string;
  onDisk: string[];
  next: number;
}

function lookAt(path: string): Stats | undefined {
  return ignoring(['ENOENT', 'ENOTDIR'], () => lstatSync(fsPath(path)));
}

export class Extras {
  private readonly destination: Destination;
  private readonly isExcluded: (path: string) => boolean;
  private readonly protectedPaths: Set<string>;

  constructor(
    private readonly options: ExtrasOptions,
    private readonly job: Job,
  ) {
    this.destination = new Destination({ cwd: options.to }, job);
    this.isExcluded = excluder(options.exclude);
    const realPaths = options.protect.map((path) => ignoring(['ENOENT', 'ENOTDIR', 'EACCES'], () => realPathOf(path)));
    this.protectedPaths = new Set(realPaths.filter((path) => path !== undefined));
  }

  /** Removes what is in the way of something of another kind, or throws. */
  clearWay(path: string): void {
    const name = path.slice(childOf(this.destination.root, '').length);
    if (this.remove(name, undefined)) return;
    throw new TapeError('EEXIST', 'something of another kind has that name, and is or holds what the plan excludes');
  }

  removeFrom(selection: Selection): void {
    const open: OpenFolder[] = [];
    for (const item of selection.items()) {
      const { name } = item.entry;
      this.closeFolders(open, name);
      const parent = open.at(-1);
      if (parent) this.removeUpTo(parent, name);
      if (this.options.preview) this.previewOtherKind(item);
      const onDisk = this.namesOnDisk(item);
      if (onDisk) open.push({ name, onDisk, next: 0 });
    }
    this.closeFolders(open, undefined);
  }

  private pathOf(name: string): string {
    return name === ROOT ? this.destination.root : childOf(this.destination.root, name);
  }

  /** Undefined unless the item is a folder whose whole content the backup knows. */
  private namesOnDisk({ entry, isChosen }: Item): string[] | undefined {
    if (!isChosen || !entry.facts || entry.facts.unlisted) return undefined;
    const path = this.pathOf(entry.name);
    if (!lookAt(path)?.isDirectory()) return undefined;
    return this.job.attempt(entry.name, 'cannot delete in it', () => {
      this.destination.checkWayTo(path);
      return namesIn(path);
    });
  }

  /** A real restore has removed these on its way. */
  private previewOtherKind({ entry, held }: Item): void {
    const isFolder = entry.standing === 'D';
    const stats = isFolder || held ? lookAt(this.pathOf(entry.name)) : undefined;
    if (stats && stats.isDirectory() !== isFolder) this.attemptRemoval(entry.name, undefined);
  }

  private closeFolders(open: OpenFolder[], nextName: string | undefined): void {
    for (let folder = open.at(-1); folder; folder = open.at(-1)) {
      if (nextName !== undefined && liesWithin(nextName, folder.name)) return;
      this.removeUpTo(folder, undefined);
      open.pop();
    }
  }

  /** Removes the folder's names that come before `kept`, and passes the one that leads to `kept`. */
  private removeUpTo(folder: OpenFolder, kept: string | undefined): void {
    for (let child = folder.onDisk[folder.next]; child !== undefined; child = folder.onDisk[folder.next]) {
      const name = nameWithin(folder.name, child);
      if (kept !== undefined && compareNames(name, kept) > 0) return;
      folder.next++;
      if (kept !== undefined && (name === kept || liesWithin(kept, name))) return;
      this.attemptRemoval(name, lookAt(this.pathOf(folder.name))?.dev);
    }
  }

  private attemptRemoval(name: string, device: number | undefined): void {
    this.job.attempt(name, 'cannot delete', () => this.remove(name, device));
  }

  /** False if it, or something in it, is spared. It follows no link, and enters no other file system. */
  private remove(name: string, device: number | undefined): boolean {
    const { preview } = this.options;
    const path = this.pathOf(name);
    if (this.isExcluded(`/${name}`) || this.protectedPaths.has(path)) return false;
    const stats = lstatSync(fsPath(path));
    if (stats.isDirectory() && !this.empty(name, stats, device)) return false;
    if (preview) preview(path);
    else if (stats.isDirectory()) rmdirSync(fsPath(path));
    else unlinkSync(fsPath(path));
    this.destination.forget();
    return true;
  }

  private empty(name: string, { dev, mode }: Stats, device: number | undefined): boolean {
    const path = this.pathOf(name);
    if (dev !== (device ?? dev)) throw new TapeError('EXDEV', `${path} is another file system; unmount it first`);
    const isLocked = (mode & 0o700) !== 0o700 && !this.options.preview;
    if (isLocked) ignoring(['EPERM'], () => chmodSync(fsPath(path), mode | 0o700));
    const spared = namesIn(path).filter((child) => !this.remove(nameWithin(name, child), dev));
    if (isLocked && spared.length > 0) ignoring(['EPERM'], () => chmodSync(fsPath(path), mode));
    return spared.length === 0;
  }
}
