// Folders are restored from the catalog. They are opened to us before any file comes, and get their own metadata last:
// filling one changes its time, and its mode may forbid filling it.
import { chmodSync, closeSync, constants, lstatSync, mkdirSync, openSync } from 'node:fs';
import type { Job } from '../../archive/job.js';
import { Destination, parentOf } from '../../archive/restoring/destination.js';
import { MetadataSetter } from '../../archive/restoring/metadata.js';
import { bareMember, type Member } from '../../archive/tar/member.js';
import { ignoring } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { liesWithin, type Entry, type FolderFacts } from '../catalog/entries.js';
import { destinationOf, type Place } from './place.js';
import type { Item, Selection } from './selection.js';

const OWNER_RIGHTS = 0o700;
const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = constants;

function memberOf({ name, mtime = '0' }: Entry, { mode, uid, gid, user, group, xattrs }: FolderFacts): Member {
  const values = xattrs?.map(([key, value]): [string, Buffer] => [key, Buffer.from(value, 'base64')]);
  const owner = { uid, gid, user, group };
  return { ...bareMember(name, 'directory'), ...owner, mode, mtime: BigInt(mtime), xattrs: values && new Map(values) };
}

export class FolderRestorer {
  private readonly destination: Destination;
  private readonly exactSetter: MetadataSetter;
  /** For a format without attributes, which is no reason to take a folder's away. */
  private readonly plainSetter: MetadataSetter;
  /** The folders that only lead to something chosen, and were not there. The others keep their own metadata. */
  private readonly madeAncestors = new Set<string>();
  /** The modes of the folders that we could not have written to. */
  private readonly unlocked = new Map<string, number>();

  /** `clearWay` removes what has a folder's name and is none, or throws. */
  constructor(
    private readonly place: Place,
    private readonly clearWay: (path: string) => void,
    private readonly job: Job,
  ) {
    this.destination = new Destination(destinationOf(place), job);
    this.exactSetter = new MetadataSetter({}, job, { exact: true });
    this.plainSetter = new MetadataSetter({ preservePermissions: true }, job);
  }

  open(selection: Selection): void {
    const hasSingleFiles = selection.levels.parts[0].archive.folder === null;
    for (const item of selection.items()) {
      const { name, standing } = item.entry;
      if (standing === 'D') this.job.attempt(name, 'not restored', () => this.make(item));
      else if (hasSingleFiles) this.job.attempt(name, 'not restored', () => this.unlockParentOf(name));
    }
  }

  /** The deepest first, as a folder's mode may shut us out of it. */
  close(selection: Selection): void {
    this.destination.forget();
    const open: Item[] = [];
    const closeUpTo = (name: string | undefined): void => {
      for (let last = open.at(-1); last; last = open.at(-1)) {
        if (name !== undefined && liesWithin(name, last.entry.name)) return;
        open.pop();
        const folder = last;
        this.job.attempt(folder.entry.name, 'cannot set its metadata', () => this.setMetadata(folder));
      }
    };
    for (const item of selection.items()) {
      if (item.entry.standing !== 'D') continue;
      closeUpTo(item.entry.name);
      open.push(item);
    }
    closeUpTo(undefined);
  }

  /** Gives the folders that were opened, and have no stored mode to take, their own back. */
  lockAgain(): void {
    for (const [path, mode] of [...this.unlocked].reverse()) {
      this.job.attempt(path, 'cannot put its mode back', () =>
        ignoring(['ENOENT'], () => chmodSync(fsPath(path), mode)),
      );
    }
  }

  private pathOf(name: string): string {
    return this.destination.pathFor(name) ?? this.destination.root;
  }

  private make({ entry, isChosen }: Item): void {
    const path = this.pathOf(entry.name);
    this.destination.makeWayTo(path);
    const old = lstatSync(fsPath(path), { throwIfNoEntry: false });
    if (old?.isDirectory()) return this.unlock(path, old.mode);
    // It is not ours to replace, and whatever is restored through it is checked.
    if (old && !isChosen) return;
    if (old) {
      this.clearWay(path);
      this.destination.forget();
    }
    mkdirSync(fsPath(path), OWNER_RIGHTS);
    this.exactSetter.removeOtherXattrs({ name: entry.name }, path);
    if (!isChosen) this.madeAncestors.add(entry.name);
  }

  private unlockParentOf(name: string): void {
    const path = this.pathOf(name);
    this.destination.makeWayTo(path);
    const stats = lstatSync(fsPath(parentOf(path)));
    if (stats.isDirectory()) this.unlock(parentOf(path), stats.mode);
  }

  private unlock(path: string, mode: number): void {
    if ((mode & OWNER_RIGHTS) === OWNER_RIGHTS || process.geteuid?.() === 0) return;
    ignoring(['EPERM', 'EROFS'], () => {
      chmodSync(fsPath(path), mode | OWNER_RIGHTS);
      this.unlocked.set(path, mode);
    });
  }

  private setMetadata({ entry, isChosen, held }: Item): void {
    const facts = held?.entry.facts;
    if (!held || !facts || !(isChosen || this.madeAncestors.has(entry.name))) return;
    const path = this.pathOf(entry.name);
    if (this.place.isEnclosure && path === this.destination.root) return;
    // What could not be made a folder has been reported.
    const fd = ignoring(['ENOENT', 'ENOTDIR', 'ELOOP', 'ERR_OUTSIDE'], () => {
      this.destination.checkWayTo(path);
      return openSync(fsPath(path), O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    });
    if (fd === undefined) return;
    const setter = facts.xattrs ? this.exactSetter : this.plainSetter;
    setter.apply(memberOf(held.entry, facts), path, fd);
    closeSync(fd);
    this.unlocked.delete(path);
  }
}
