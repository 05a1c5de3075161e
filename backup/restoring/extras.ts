// What `--delete` removes: whatever a restored folder has and the backup has not, unless it is spared.
import type { Reporter } from '../../archive/reporter.js';
import { excluder } from '../../archive/patterns.js';
import type { Destination } from '../../archive/restoring/destination.js';
import { childOf, parentOf } from '../../archive/system/folders.js';
import { MountPoints } from '../../archive/system/mount-points.js';
import { removeUnlessSpared } from '../../archive/system/remove-tree.js';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { compareNames, entryName, liesWithin, nameWithin } from '../records/entries.js';
import { hostOf, pathOnHost, patternsFor } from '../names/host-names.js';
import type { InUse } from './in-use.js';
import { storedName, type Place } from './place.js';
import type { Item, Selection } from './selection.js';
import type { Ways } from './ways.js';

interface ExtrasOptions extends Place {
  destination: Destination;
  ways: Ways;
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

export class Extras {
  private readonly isExcluded: (path: string) => boolean;
  private readonly mountPoints = new MountPoints();
  /** The files that were in a folder's way, and are kept until all that is in the folder has been restored. */
  readonly setAside: { path: string; aside: string }[] = [];

  constructor(
    private readonly options: ExtrasOptions,
    private readonly reporter: Reporter,
  ) {
    this.isExcluded = excluder(patternsFor(options.host, options.exclude));
  }

  /** Takes away what is in the way of something of another kind, or throws. */
  clearWay(path: string): void {
    const isFolder = this.options.destination.tree.look(path)?.isDirectory();
    if (isFolder ? this.remove(path) : this.moveAside(path)) return;
    throw new TapeError('EEXIST', 'something of another kind has that name, and is or holds what must be spared');
  }

  removeSetAside(): void {
    for (const { aside } of this.setAside.splice(0)) {
      this.reporter.attempt(aside, 'cannot delete', () => this.options.destination.tree.unlink(aside));
    }
  }

  removeFrom(selection: Selection): void {
    const open: OpenFolder[] = [];
    let passed: string | undefined;
    for (const item of selection.items()) {
      const { name } = item.entry;
      this.closeFolders(open, name);
      const parent = open.at(-1);
      if (passed !== undefined && liesWithin(name, passed)) continue;
      if (parent) this.removeUpTo(parent, name);
      if (this.options.preview) this.previewOtherKind(item);
      if (item.entry.standing !== 'D') continue;
      if (!this.isOwnFolder(item, selection)) {
        passed = name;
        continue;
      }
      const onDisk = this.namesOnDisk(item);
      if (onDisk) open.push({ name, onDisk, next: 0 });
    }
    this.closeFolders(open, undefined);
  }

  /**
   * Another archive decides on its own folder. A mount that the backup did not have was never in it, and a bind
   * mount may hold what is excluded under its other name.
   */
  private isOwnFolder({ entry }: Item, selection: Selection): boolean {
    const { ways, host } = this.options;
    const { folder, source } = selection.levels.parts[0].archive;
    if ((ways.ownerOf(ways.placed(entry.name)) ?? selection) !== selection) return false;
    const path = ways.pathOf(entry.name);
    if (entry.name === entryName(folder ?? '') || !this.mountPoints.has(path)) return true;
    const wasStored = source?.innerMounts.includes(pathOnHost(ways.noted.realName(entry.name), host));
    if (wasStored && this.mountPoints.isOnlyWayTo(path)) return true;
    const what = wasStored ? 'is mounted elsewhere too' : 'is another file system now';
    if (!entry.facts?.unlisted) this.reporter.notice(`${path} ${what}, so nothing on it is deleted`);
    return false;
  }

  private isSpared(path: string): boolean {
    const { host, inUse, ways, destination } = this.options;
    const name = storedName(destination.nameOf(path), this.options);
    const isOfAnotherHost = host === undefined && hostOf(name) !== undefined;
    return (
      isOfAnotherHost || ways.namesOf(name).some((any) => this.isExcluded(pathOnHost(any, host))) || inUse.has(path)
    );
  }

  private moveAside(path: string): boolean {
    if (this.isSpared(path)) return false;
    const aside = childOf(parentOf(path), `tapewire-replaced-${Math.random().toString(36).slice(2, 10)}`);
    this.options.destination.tree.rename(path, aside);
    this.setAside.push({ path, aside });
    return true;
  }

  /** What lies behind a link that is not followed is not there. */
  private isFolderAt(path: string): boolean | undefined {
    return ignoring(['ERR_OUTSIDE', 'EACCES'], () => this.options.destination.tree.look(path))?.isDirectory();
  }

  /** Undefined unless the item is a folder whose whole content the backup knows. */
  private namesOnDisk({ entry, isChosen }: Item): string[] | undefined {
    const { ways, destination } = this.options;
    const path = ways.pathOf(entry.name);
    if (!isChosen || !entry.facts || entry.facts.unlisted || !this.isFolderAt(path)) return undefined;
    return this.reporter.attempt(entry.name, 'cannot delete in it', () => destination.tree.namesIn(path));
  }

  /** A real restore has removed these on its way. */
  private previewOtherKind({ entry, held }: Item): void {
    const isFolder = entry.standing === 'D';
    const path = this.options.ways.pathOf(entry.name);
    if ((isFolder || held) && this.isFolderAt(path) === !isFolder) {
      this.reporter.attempt(entry.name, 'cannot delete', () => this.remove(path));
    }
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
    const { ways } = this.options;
    for (let child = folder.onDisk[folder.next]; child !== undefined; child = folder.onDisk[folder.next]) {
      const name = nameWithin(folder.name, child);
      if (kept !== undefined && compareNames(name, kept) > 0) return;
      folder.next++;
      if (kept !== undefined && (name === kept || liesWithin(kept, name))) return;
      if (ways.isNeeded(ways.placed(name))) continue;
      this.reporter.attempt(name, 'cannot delete', () => this.remove(ways.pathOf(name)));
    }
  }

  /** False if it, or something in it, is spared. */
  private remove(path: string): boolean {
    const { destination, preview } = this.options;
    return removeUnlessSpared(destination.tree, path, { spares: (inner) => this.isSpared(inner), preview });
  }
}
