// What `--delete` removes: whatever a restored folder has and the backup has not, unless it is spared.
import type { Reporter } from '../../archive/reporter.js';
import { excluder } from '../../archive/patterns.js';
import type { Destination } from '../../archive/restoring/destination.js';
import { childOf, parentOf } from '../../archive/system/paths.js';
import { MountPoints } from '../../archive/system/mount-points.js';
import { removeUnlessSpared } from '../../archive/system/remove-tree.js';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { compareNames, entryName, KIND, liesWithin, nameWithin } from '../records/entries.js';
import { hostOf, pathOnHost, patternsFor } from '../names/host-names.js';
import type { InUse } from './in-use.js';
import { storedName, type HostRoot } from './host-root.js';
import type { Item, Selection } from './selection.js';
import type { PathMap } from './path-map.js';

interface ExtrasOptions extends HostRoot {
  destination: Destination;
  pathMap: PathMap;
  /** Patterns of names that are never deleted. */
  exclude: string[];
  inUse: InUse;
  /** If set, this is called with each path, and nothing is deleted. */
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
  /** The files that had a folder's name. They are kept under another name until the folder has been restored. */
  readonly setAside: { path: string; aside: string }[] = [];

  constructor(
    private readonly options: ExtrasOptions,
    private readonly reporter: Reporter,
  ) {
    this.isExcluded = excluder(patternsFor(options.host, options.exclude));
  }

  /** Removes a folder where a file must go, or moves aside a file where a folder must go. Throws if that is spared. */
  removeConflict(path: string): void {
    const isFolder = this.options.destination.tree.lstat(path)?.isDirectory();
    if (isFolder ? this.remove(path) : this.moveAside(path)) return;
    throw new TapeError('EEXIST', 'something of another kind has that name, and is or holds what must be spared');
  }

  removeSetAside(): void {
    for (const { aside } of this.setAside.splice(0)) {
      this.reporter.tryGet(aside, 'cannot delete', () => this.options.destination.tree.unlink(aside));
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
      if (item.entry.standing !== KIND.folder) continue;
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
   * Whether this selection may delete in the folder. Another archive's folder is left to that archive. A mount that the
   * backup did not include was never stored, and a bind mount may contain files that are excluded under its other path.
   */
  private isOwnFolder({ entry }: Item, selection: Selection): boolean {
    const { pathMap, host } = this.options;
    const { folder, source } = selection.levels.parts[0].archive;
    if ((pathMap.ownerOf(pathMap.mapped(entry.name)) ?? selection) !== selection) return false;
    const path = pathMap.pathOf(entry.name);
    if (entry.name === entryName(folder ?? '') || !this.mountPoints.has(path)) return true;
    const wasStored = source?.innerMounts.includes(pathOnHost(pathMap.ancestors.realName(entry.name), host));
    if (wasStored && this.mountPoints.isOnlyMountOfDevice(path)) return true;
    const what = wasStored ? 'is mounted elsewhere too' : 'is another file system now';
    if (!entry.facts?.unlisted) this.reporter.noticeOnce(`${path} ${what}, so nothing on it is deleted`);
    return false;
  }

  private isSpared(path: string): boolean {
    const { host, inUse, pathMap, destination } = this.options;
    const name = storedName(destination.nameOf(path), this.options);
    const isOfAnotherHost = host === undefined && hostOf(name) !== undefined;
    return (
      isOfAnotherHost || pathMap.namesOf(name).some((any) => this.isExcluded(pathOnHost(any, host))) || inUse.has(path)
    );
  }

  private moveAside(path: string): boolean {
    if (this.isSpared(path)) return false;
    const aside = childOf(parentOf(path), `tapewire-replaced-${Math.random().toString(36).slice(2, 10)}`);
    this.options.destination.tree.rename(path, aside);
    this.setAside.push({ path, aside });
    return true;
  }

  /** Returns undefined if nothing is at the path, or if it lies behind a link that is not followed. */
  private isFolderAt(path: string): boolean | undefined {
    return ignoring(['ERR_OUTSIDE', 'EACCES'], () => this.options.destination.tree.lstat(path))?.isDirectory();
  }

  /** Lists the folder on the disk. Returns undefined unless the backup knows the folder's whole content. */
  private namesOnDisk({ entry, isChosen }: Item): string[] | undefined {
    const { pathMap, destination } = this.options;
    const path = pathMap.pathOf(entry.name);
    if (!isChosen || !entry.facts || entry.facts.unlisted || !this.isFolderAt(path)) return undefined;
    return this.reporter.tryGet(entry.name, 'cannot delete in it', () => destination.tree.namesIn(path));
  }

  /** Previews the removal of a folder where a file must go, or the reverse. A real restore has done that earlier. */
  private previewOtherKind({ entry, copy }: Item): void {
    const isFolder = entry.standing === KIND.folder;
    const path = this.options.pathMap.pathOf(entry.name);
    if ((isFolder || copy) && this.isFolderAt(path) === !isFolder) {
      this.reporter.tryGet(entry.name, 'cannot delete', () => this.remove(path));
    }
  }

  private closeFolders(open: OpenFolder[], nextName: string | undefined): void {
    for (let folder = open.at(-1); folder; folder = open.at(-1)) {
      if (nextName !== undefined && liesWithin(nextName, folder.name)) return;
      this.removeUpTo(folder, undefined);
      open.pop();
    }
  }

  /** Removes the folder's names that sort before `kept`, and skips the name that leads to `kept`. */
  private removeUpTo(folder: OpenFolder, kept: string | undefined): void {
    const { pathMap } = this.options;
    for (let child = folder.onDisk[folder.next]; child !== undefined; child = folder.onDisk[folder.next]) {
      const name = nameWithin(folder.name, child);
      if (kept !== undefined && compareNames(name, kept) > 0) return;
      folder.next++;
      if (kept !== undefined && (name === kept || liesWithin(kept, name))) return;
      if (pathMap.isNeeded(pathMap.mapped(name))) continue;
      this.reporter.tryGet(name, 'cannot delete', () => this.remove(pathMap.pathOf(name)));
    }
  }

  /** Returns false if the path, or something in it, is spared. */
  private remove(path: string): boolean {
    const { destination, preview } = this.options;
    return removeUnlessSpared(destination.tree, path, { spares: (inner) => this.isSpared(inner), preview });
  }
}
