// Folders are restored from the catalog. They are made writable before any file comes, and get their own metadata last:
// filling a folder changes its time, and its mode may forbid filling it.
import { closeSync, type BigIntStats } from 'node:fs';
import { isAcl } from '../../archive/attributes/choice.js';
import type { Reporter } from '../../archive/reporter.js';
import { MetadataSetter, type MetadataOptions } from '../../archive/restoring/metadata.js';
import { parentOf } from '../../archive/system/paths.js';
import type { PinnedTree } from '../../archive/system/pinned-tree.js';
import { shortPath } from '../../archive/system/location.js';
import { bareMember, type Member } from '../../archive/tar/member.js';
import { ignoring } from '../../shared/system/errors.js';
import { KIND, liesWithin, nameWithin } from '../records/entries.js';
import type { FolderMetadata } from '../records/run.js';
import type { HostRoot } from './host-root.js';
import type { Item, Selection } from './selection.js';
import type { PathMap } from './path-map.js';

interface FolderTools {
  hostRoot: HostRoot;
  tree: PinnedTree;
  pathMap: PathMap;
  owners: Pick<MetadataOptions, 'numericOwner'>;
  /** Removes a file that has a folder's name, or throws. */
  removeConflict: (path: string) => void;
  /** Whether all of the backup is restored. If not, a folder above the plan's that is there already stays as it is. */
  isWhole: boolean;
}

const OWNER_RIGHTS = 0o700;
const OTHERS_RIGHTS = 0o077;

const isRoot = (): boolean => process.geteuid?.() === 0;

function memberOf(name: string, mtime: bigint, { mode, uid, gid, user, group, xattrs }: FolderMetadata): Member {
  const values = xattrs?.map(([key, value]): [string, Buffer] => [key, Buffer.from(value, 'base64')]);
  return { ...bareMember(name, 'directory'), uid, gid, user, group, mode, mtime, xattrs: values && new Map(values) };
}

export class FolderRestorer {
  private readonly tree: PinnedTree;
  private readonly exactSetter: MetadataSetter;
  /** For a format without attributes, which must not remove those that a folder has. */
  private readonly plainSetter: MetadataSetter;
  /** The folders above the plan's keep the time of the restore, and any attributes that they have. */
  private readonly ancestorSetter: MetadataSetter;
  /** The folders that only lead to something chosen, and were not there. The others keep their own metadata. */
  private readonly madeAncestors = new Set<string>();
  private readonly seenAncestors = new Set<string>();
  /** The old modes of the folders that had to be made writable. */
  private readonly unlocked = new Map<string, number>();

  constructor(
    private readonly tools: FolderTools,
    private readonly reporter: Reporter,
  ) {
    const plain = { ...tools.owners, preservePermissions: true };
    this.tree = tools.tree;
    this.exactSetter = new MetadataSetter(tools.owners, reporter, { exact: true, ofBackup: true });
    this.plainSetter = new MetadataSetter(plain, reporter, { ofBackup: true });
    this.ancestorSetter = new MetadataSetter({ ...plain, touch: true }, reporter, { ofBackup: true });
  }

  /** Creates or unlocks the selection's folders. Call this for an outer selection before those inside it. */
  open(selection: Selection): void {
    const { reporter } = this;
    const hasSingleFiles = selection.levels.parts[0].archive.folder === null;
    let isFirst = true;
    for (const item of selection.items()) {
      const { name, standing } = item.entry;
      if (this.tools.pathMap.isStripped(name)) continue;
      if (isFirst || (hasSingleFiles && item.copy)) {
        reporter.tryGet(name, 'not restored', () => this.makeAncestorsOf(name));
      }
      isFirst = false;
      if (standing === KIND.folder) reporter.tryGet(name, 'not restored', () => this.make(item));
    }
  }

  /** Sets the folders' metadata, the deepest first, since a folder's mode may lock the restore out of it. */
  close(selection: Selection): void {
    const open: Item[] = [];
    const closeUpTo = (name: string | undefined): void => {
      for (let last = open.at(-1); last; last = open.at(-1)) {
        if (name !== undefined && liesWithin(name, last.entry.name)) return;
        open.pop();
        const folder = last;
        this.reporter.tryGet(folder.entry.name, 'cannot set its metadata', () => this.setMetadata(folder, selection));
      }
    };
    for (const item of selection.items()) {
      if (item.entry.standing !== KIND.folder || this.tools.pathMap.isStripped(item.entry.name)) continue;
      closeUpTo(item.entry.name);
      open.push(item);
    }
    closeUpTo(undefined);
  }

  /** Puts back the old mode of each unlocked folder that has no stored mode. */
  lockAgain(): void {
    for (const [path, mode] of [...this.unlocked].reverse()) {
      this.reporter.tryGet(path, 'cannot put its mode back', () =>
        ignoring(['ENOENT'], () => this.tree.setMode(path, mode)),
      );
    }
  }

  private makeAncestorsOf(name: string): void {
    const { pathMap } = this.tools;
    for (const above of pathMap.above(pathMap.mapped(name))) {
      if (!this.seenAncestors.has(above)) this.restoreAncestor(above);
      this.seenAncestors.add(above);
    }
    const path = pathMap.pathOf(name);
    const parent = path === this.tree.root ? undefined : this.tree.lstat(parentOf(path));
    if (parent?.isDirectory()) this.unlock(parentOf(path), Number(parent.mode));
  }

  /** Sets an ancestor's owner and mode at once, so that an interrupted restore leaves them right. */
  private restoreAncestor(mapped: string): void {
    const { pathMap } = this.tools;
    const path = pathMap.pathOfMapped(mapped);
    const metadata = pathMap.metadataOfAncestor(mapped);
    const old = this.tree.lstat(path);
    if (!old) {
      this.tree.makeFolder(path, OWNER_RIGHTS);
      this.exactSetter.removeOtherXattrs({ name: mapped }, shortPath(this.tree.at(path)));
      if (!metadata) {
        this.reporter.noticeOnce(
          `the backup does not have the mode of ${path}, so that is private; change it with chmod`,
        );
      }
    }
    const wanted = metadata && old ? this.metadataForExisting(mapped, metadata, old) : metadata;
    if (!wanted) return;
    const mode = isRoot() ? wanted.mode : wanted.mode | OWNER_RIGHTS;
    // Without root, most attributes of other people's folders cannot be set.
    const xattrs = wanted.xattrs?.filter(([key]) => isRoot() || isAcl(key));
    this.apply(this.ancestorSetter, memberOf(mapped, 0n, { ...wanted, mode, xattrs }), path);
  }

  /** An existing ancestor that has other content too keeps its owner, and never gets a wider mode. */
  private metadataForExisting(mapped: string, metadata: FolderMetadata, old: BigIntStats): FolderMetadata | undefined {
    const { pathMap, isWhole } = this.tools;
    const path = pathMap.pathOfMapped(mapped);
    const now = { mode: Number(old.mode) & 0o7777, uid: Number(old.uid), gid: Number(old.gid) };
    if (!isWhole || !old.isDirectory() || !(isRoot() || now.uid === process.geteuid?.())) return undefined;
    const hasOtherOwner = isRoot() && (metadata.uid !== now.uid || metadata.gid !== now.gid);
    if (!hasOtherOwner && metadata.mode === now.mode) return undefined;
    const names = ignoring(['EACCES'], () => this.tree.namesIn(path));
    if (names?.every((name) => pathMap.isNeeded(nameWithin(mapped, name)))) return metadata;
    const mode = now.mode & (metadata.mode | ~OTHERS_RIGHTS);
    if (mode === now.mode) return undefined;
    this.reporter.noticeOnce(
      `${path} let in more users than it did at the backup, so its mode is now ${mode.toString(8)}`,
    );
    return { ...now, mode, user: '', group: '' };
  }

  private make({ entry, isChosen }: Item): void {
    const { tree } = this;
    const path = this.tools.pathMap.pathOf(entry.name);
    // The index of a damaged archive may lack a folder.
    tree.at(path, true);
    const old = tree.lstat(path);
    if (old?.isDirectory()) return this.unlock(path, Number(old.mode));
    // A file that was not chosen is not replaced, and nothing is restored through it.
    if (old && !isChosen) return;
    if (old) this.tools.removeConflict(path);
    tree.makeFolder(path, OWNER_RIGHTS);
    this.exactSetter.removeOtherXattrs({ name: entry.name }, shortPath(tree.at(path)));
    if (!isChosen) this.madeAncestors.add(entry.name);
  }

  private unlock(path: string, mode: number): void {
    if ((mode & OWNER_RIGHTS) === OWNER_RIGHTS || isRoot()) return;
    ignoring(['EPERM', 'EROFS'], () => {
      this.tree.setMode(path, mode | OWNER_RIGHTS);
      this.unlocked.set(path, mode);
    });
  }

  private setMetadata({ entry, isChosen, copy }: Item, selection: Selection): void {
    const { pathMap, hostRoot } = this.tools;
    const metadata = copy?.entry.facts;
    if (!copy || !metadata || !(isChosen || this.madeAncestors.has(entry.name))) return;
    const path = pathMap.pathOf(entry.name);
    const isOthers = (pathMap.ownerOf(pathMap.mapped(entry.name)) ?? selection) !== selection;
    if (isOthers || (hostRoot.isHostFolder && path === this.tree.root)) return;
    const member = memberOf(entry.name, BigInt(copy.entry.mtime ?? 0), metadata);
    this.apply(metadata.xattrs ? this.exactSetter : this.plainSetter, member, path);
    this.unlocked.delete(path);
  }

  private apply(setter: MetadataSetter, member: Member, path: string): void {
    // A folder that could not be made has been reported already.
    const fd = ignoring(['ENOENT', 'ENOTDIR', 'ELOOP', 'ERR_OUTSIDE'], () => this.tree.openFolder(path));
    if (fd === undefined) return;
    setter.apply(member, path, fd);
    closeSync(fd);
  }
}
