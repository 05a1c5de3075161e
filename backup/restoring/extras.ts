// What `--delete` removes: whatever a restored folder has and the backup has not, unless it is spared.
import { chmodSync, lstatSync, renameSync, rmdirSync, unlinkSync, type Stats } from 'node:fs';
import type { Job } from '../../archive/job.js';
import { excluder } from '../../archive/patterns.js';
import { Destination, parentOf } from '../../archive/restoring/destination.js';
import { childOf, namesIn } from '../../archive/system/folders.js';
import { MountPoints } from '../../archive/system/mount-points.js';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { compareNames, entryName, liesWithin, nameWithin } from '../catalog/entries.js';
import { hostOf, pathOnHost, patternsFor } from '../hosts/host-names.js';
import type { InUse } from './in-use.js';
import { destinationOf, pathIn, storedName, type Place } from './place.js';
import type { Item, Selection } from './selection.js';

interface ExtrasOptions extends Place {
  /** Patterns of names that are never deleted. */
  exclude: string[];
  inUse: InUse;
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
  private readonly mountPoints = new MountPoints();
  /** The files that were in a folder's way, and are kept until all that is in the folder has been restored. */
  readonly setAside: { path: string; aside: string }[] = [];

  constructor(
    private readonly options: ExtrasOptions,
    private readonly job: Job,
  ) {
    this.destination = new Destination(destinationOf(options), job);
    this.isExcluded = excluder(patternsFor(options.host, options.exclude));
  }

  /** Takes away what is in the way of something of another kind, or throws. */
  clearWay(path: string): void {
    const name = storedName(this.destination.nameOf(path), this.options);
    const isCleared = lookAt(path)?.isDirectory() ? this.remove(name) : this.moveAside(name);
    if (isCleared) return;
    throw new TapeError('EEXIST', 'something of another kind has that name, and is or holds what must be spared');
  }

  removeSetAside(): void {
    for (const { aside } of this.setAside.splice(0)) {
      this.job.attempt(aside, 'cannot delete', () => unlinkSync(fsPath(aside)));
    }
  }

  removeFrom(selection: Selection): void {
    const { folder } = selection.levels.parts[0].archive;
    const open: OpenFolder[] = [];
    let otherFileSystem: string | undefined;
    for (const item of selection.items()) {
      const { name } = item.entry;
      this.closeFolders(open, name);
      const parent = open.at(-1);
      const isOnOtherFileSystem = otherFileSystem !== undefined && liesWithin(name, otherFileSystem);
      if (isOnOtherFileSystem) continue;
      if (parent) this.removeUpTo(parent, name);
      if (this.options.preview) this.previewOtherKind(item);
      if (this.isMountedOver(item, folder)) {
        otherFileSystem = name;
        continue;
      }
      const onDisk = this.namesOnDisk(item);
      if (onDisk) open.push({ name, onDisk, next: 0 });
    }
    this.closeFolders(open, undefined);
  }

  private pathOf(name: string): string {
    return pathIn(this.destination.root, name, this.options);
  }

  /** What is mounted below the plan's folder now was never in the backup. */
  private isMountedOver({ entry }: Item, planFolder: string | null): boolean {
    const path = this.pathOf(entry.name);
    if (entry.standing !== 'D' || entry.name === entryName(planFolder ?? '') || !this.mountPoints.has(path)) {
      return false;
    }
    if (!entry.facts?.unlisted) this.job.notice(`${path} is another file system now, so nothing on it is deleted`);
    return true;
  }

  private isSpared(name: string): boolean {
    const { host } = this.options;
    const isOfAnotherHost = host === undefined && hostOf(name) !== undefined;
    return isOfAnotherHost || this.isExcluded(pathOnHost(name, host)) || this.options.inUse.has(this.pathOf(name));
  }

  private moveAside(name: string): boolean {
    if (this.isSpared(name)) return false;
    const path = this.pathOf(name);
    const aside = childOf(parentOf(path), `tapewire-replaced-${Math.random().toString(36).slice(2, 10)}`);
    renameSync(fsPath(path), fsPath(aside));
    this.setAside.push({ path, aside });
    return true;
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
    if (stats && stats.isDirectory() !== isFolder) this.attemptRemoval(entry.name);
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
      this.attemptRemoval(name);
    }
  }

  private attemptRemoval(name: string): void {
    this.job.attempt(name, 'cannot delete', () => this.remove(name));
  }

  /** False if it, or something in it, is spared. It follows no link, and enters no other file system. */
  private remove(name: string): boolean {
    const { preview } = this.options;
    const path = this.pathOf(name);
    if (this.isSpared(name)) return false;
    const stats = lstatSync(fsPath(path));
    if (stats.isDirectory() && !this.empty(name, stats)) return false;
    if (preview) preview(path);
    else if (stats.isDirectory()) rmdirSync(fsPath(path));
    else unlinkSync(fsPath(path));
    this.destination.forget();
    return true;
  }

  private empty(name: string, { mode }: Stats): boolean {
    const path = this.pathOf(name);
    if (this.mountPoints.has(path)) throw new TapeError('EXDEV', `${path} is another file system; unmount it first`);
    const isLocked = (mode & 0o700) !== 0o700 && !this.options.preview;
    if (isLocked) ignoring(['EPERM'], () => chmodSync(fsPath(path), mode | 0o700));
    const spared = namesIn(path).filter((child) => !this.remove(nameWithin(name, child)));
    if (isLocked && spared.length > 0) ignoring(['EPERM'], () => chmodSync(fsPath(path), mode));
    return spared.length === 0;
  }
}
