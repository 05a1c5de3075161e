import * as fs from 'node:fs';
import { ignoring } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import type { Reporter } from '../reporter.js';
import { leadsToFolder } from '../system/paths.js';
import type { PinnedTree } from '../system/pinned-tree.js';
import { nodePath, shortPath } from '../system/location.js';
import type { Member } from '../tar/member.js';
import type { Destination } from './destination.js';
import type { MetadataSetter } from './metadata.js';
import type { OldFileOptions, OldFiles } from './old-files.js';
import type { Placer } from './placer.js';
import type { SetAside } from './set-aside.js';

const OWNER_RIGHTS = 0o700;

interface RestoringTools {
  destination: Destination;
  metadata: MetadataSetter;
  oldFiles: OldFiles;
  placer: Placer;
  setAside: SetAside;
}

/** Folders get their metadata last: filling one changes its time, and its mode may forbid filling it. */
export class FolderMaker {
  private readonly waiting = new Map<string, { member: Member; identity: string }>();

  constructor(
    private readonly tools: RestoringTools,
    private readonly options: OldFileOptions,
    private readonly reporter: Reporter,
  ) {}

  private get tree(): PinnedTree {
    return this.tools.destination.tree;
  }

  /** Returns the folder that now stands for the member, or undefined if something else keeps the name. */
  make(member: Member, path: string): string | undefined {
    const { oldFiles, placer, metadata } = this.tools;
    metadata.attributes.noteAcls(member);
    const old = this.tree.lstat(path);
    const isLinkToKeep = old?.isSymbolicLink() && oldFiles.keepsLinksToFolders;
    if (isLinkToKeep && leadsToFolder(shortPath(this.tree.at(path)))) return this.useLink(member, path);
    if (old?.isDirectory() && !this.takeAway(path)) return this.useOld(member, path);
    if (old && !old.isDirectory()) {
      if (!oldFiles.mayReplace(member, old)) return undefined;
      placer.removeNonFolder(path);
    }
    this.tree.makeFolder(path, OWNER_RIGHTS);
    this.remember(member, path);
    return path;
  }

  finish(): void {
    // The deepest first, as a folder's mode may shut us out of it.
    for (const [path, { member, identity }] of [...this.waiting].sort(([a], [b]) => b.length - a.length)) {
      this.reporter.tryGet(member.name, 'cannot set its metadata', () => {
        // A later member may have put something else at this path, or a link in place of a parent.
        const fd = ignoring(['ENOENT', 'ENOTDIR', 'ELOOP', 'ERR_OUTSIDE'], () => this.tree.openFolder(path));
        if (fd === undefined) return;
        if (identityOf(fs.fstatSync(fd, { bigint: true })) === identity) this.tools.metadata.apply(member, path, fd);
        fs.closeSync(fd);
      });
    }
  }

  /** Removes an old folder if the options ask for that, and returns whether it is gone. */
  private takeAway(path: string): boolean {
    const { destination, setAside } = this.tools;
    const { unlinkFirst, recursiveUnlink } = this.options;
    // A folder that the archive contains twice must not lose what has just been restored into it.
    if ((!unlinkFirst && !recursiveUnlink) || this.waiting.has(path)) return false;
    if (path === destination.root) {
      if (recursiveUnlink) setAside.addContentOf(path);
      return false;
    }
    if (recursiveUnlink) setAside.add(path);
    else this.tree.removeFolder(path);
    return true;
  }

  private useLink(member: Member, link: string): string | undefined {
    const folder = this.tools.destination.folderBehind(link);
    return folder !== undefined && this.options.dereference ? this.useOld(member, folder) : folder;
  }

  private useOld(member: Member, path: string): string {
    const { oldFiles, destination } = this.tools;
    const isEmpty = (): boolean => path !== destination.root && this.tree.namesIn(path).length === 0;
    if (!oldFiles.updatesFolder(isEmpty)) return path;
    const mode = this.remember(member, path);
    if ((mode & OWNER_RIGHTS) !== OWNER_RIGHTS) {
      ignoring(['EPERM'], () => this.tree.setMode(path, mode | OWNER_RIGHTS));
    }
    return path;
  }

  /** Queues the folder for `finish`, and returns its present mode. */
  private remember(member: Member, path: string): number {
    const stats = fs.lstatSync(nodePath(this.tree.at(path)), { bigint: true });
    this.waiting.set(path, { member, identity: identityOf(stats) });
    return Number(stats.mode) & 0o7777;
  }
}
