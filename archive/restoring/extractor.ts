import * as fs from 'node:fs';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { fsPath } from '../../shared/text/names.js';
import { applyListing, deleteUnused } from '../incremental/apply-listing.js';
import { replayRenames } from '../incremental/renames.js';
import type { Reporter } from '../reporter.js';
import { OldCopies } from '../old-copies.js';
import { makeNode } from '../system/file-calls.js';
import { TYPE_BITS } from '../system/paths.js';
import type { PinnedTree } from '../system/pinned-tree.js';
import { nodePath, shortPath } from '../system/location.js';
import type { Member } from '../tar/member.js';
import type { TarReader } from '../tar/reader.js';
import { Destination, type DestinationOptions } from './destination.js';
import { FileMaker, type FileHooks, type MemberCheck } from './file-maker.js';
import { FolderMaker } from './folder-maker.js';
import { MetadataSetter, type MetadataOptions, type MetadataRules } from './metadata.js';
import { OldFiles, type OldFileOptions } from './old-files.js';
import { Placer } from './placer.js';
import { SetAside } from './set-aside.js';

export interface ExtractorOptions extends DestinationOptions, MetadataOptions, OldFileOptions {
  /** Applies folders' listings, as `tar -G` does: what a listing does not name is deleted. */
  incremental?: boolean;
}

/** How the restore of a backup differs from tar's. */
interface ExtractorRules extends MetadataRules {
  /** Removes a folder that has a file's name, or throws. By default only an empty folder is removed. */
  removeFolder?: (path: string) => void;
  /** A destination that the caller shares with other code. */
  destination?: Destination;
  /** Called for each new file before it gets its data. */
  onCreated?: (member: Member, fd: number) => void;
}

/** Makes file system objects from members. */
export class Extractor {
  private readonly destination: Destination;
  private readonly tree: PinnedTree;
  private readonly metadata: MetadataSetter;
  private readonly oldFiles: OldFiles;
  private readonly placer: Placer;
  private readonly setAside: SetAside;
  private readonly folders: FolderMaker;
  private readonly files: FileMaker;
  /** By identity: each folder whose listing was applied under changed names, with its name in the archive. */
  private readonly listed = new Map<string, { name: string; folder: string }>();

  constructor(
    private readonly options: ExtractorOptions,
    private readonly reporter: Reporter,
    rules: ExtractorRules = {},
  ) {
    this.destination = rules.destination ?? new Destination(options, reporter);
    this.tree = this.destination.tree;
    this.setAside = new SetAside(this.tree, reporter);
    this.metadata = new MetadataSetter(options, reporter, rules);
    this.oldFiles = new OldFiles(options, reporter);
    const removeFolder = rules.removeFolder ?? ((path): void => this.removeFolder(path));
    this.placer = new Placer(
      this.destination,
      removeFolder,
      options.backup && new OldCopies(options, reporter, this.tree),
    );
    const { destination, metadata, oldFiles, placer, setAside } = this;
    this.folders = new FolderMaker({ destination, metadata, oldFiles, placer, setAside }, options, reporter);
    this.files = new FileMaker(
      { destination, metadata, oldFiles, placer, onCreated: rules.onCreated },
      options,
      reporter,
    );
  }

  /**
   * Returns whether the member now has its name. If `hooks` let it be finished later, `settle` must follow. Throws only
   * if the archive cannot be read; any other failure is reported as a problem.
   */
  extract(member: Member, reader: TarReader, hooks: FileHooks = {}): Promise<boolean> {
    const { files } = this;
    if (!files.behind.isIdle && !files.mayFollow(member, hooks)) {
      return this.settle().then(() => this.extract(member, reader, hooks));
    }
    if (member.type !== 'file') return this.makeNonFile(member, hooks.check);
    const path = this.prepare(member);
    return path === undefined ? Promise.resolve(false) : files.make(member, path, reader, hooks);
  }

  /** Waits for the files that are being finished. Call before anything but `extract` touches the tree. */
  settle(): Promise<void> {
    return this.files.behind.settle();
  }

  private async makeNonFile(member: Member, check: MemberCheck | undefined): Promise<boolean> {
    if (check && !(await check())) return false;
    return member.type === 'directory' ? this.makeFolder(member) : this.makeWithoutData(member);
  }

  /** Makes a link, a device or a FIFO. */
  makeWithoutData(member: Member): boolean {
    const path = this.prepare(member);
    return path !== undefined && this.reporter.tryRun(member.name, 'not restored', () => this.makeOther(member, path));
  }

  /** Ends an incremental restore that changes names. Call only if every header of the archive was read. */
  async deleteUnused(inUse: Set<string>): Promise<void> {
    const { destination, setAside, reporter } = this;
    for (const [identity, { name, folder }] of this.listed) {
      await reporter.tryRunAsync(name, 'not restored', async () => {
        // A later level may have put a link on the way, so that the path leads to another listing's folder.
        if (this.folderIdentityAt(folder) !== identity) return;
        await deleteUnused({ name, folder }, inUse, { destination, setAside }, reporter);
      });
    }
  }

  /** Call only if the whole restore has succeeded. Deletes the folders that `recursiveUnlink` has replaced. */
  async removeReplaced(): Promise<void> {
    if (this.options.recursiveUnlink && this.sync()) await this.setAside.remove();
  }

  finish(): void {
    this.setAside.reportKept();
    this.folders.finish();
    this.sync();
    this.tree.close();
  }

  private sync(): boolean {
    const { root } = this.destination;
    return this.reporter.tryRun(root, 'cannot sync it to the disk', () => this.tree.sync());
  }

  /** Makes the member's parent folders, and returns its path. */
  private prepare(member: Member): string | undefined {
    const { reporter, destination } = this;
    const path = reporter.tryGet(member.name, 'not restored', () => {
      const target = destination.pathFor(member.name);
      if (target !== undefined) destination.tree.at(target, true);
      if (target === destination.root && member.type !== 'directory') {
        throw new TapeError('EISDIR', 'it has the name of the folder itself');
      }
      const followsLinks = member.type === 'file' && this.oldFiles.keepsLinksToFiles;
      return target !== undefined && followsLinks ? destination.fileBehind(target) : target;
    });
    if (path !== undefined) reporter.countMember(member);
    return path;
  }

  private removeFolder(path: string): void {
    if (this.options.recursiveUnlink) this.setAside.add(path);
    else this.tree.removeFolder(path);
  }

  private async makeFolder(member: Member): Promise<boolean> {
    const { reporter } = this;
    const { name, listing } = member;
    if (listing && this.options.incremental && this.destination.names.nameFor(name) === undefined) {
      await reporter.tryRunAsync(name, 'not restored', () => replayRenames(listing, this.destination, reporter));
    }
    const path = this.prepare(member);
    if (path === undefined) return false;
    const folder = reporter.tryGet(member.name, 'not restored', () => this.folders.make(member, path));
    if (folder === undefined) return false;
    if (!member.listing || !this.options.incremental) return true;
    return reporter.tryRunAsync(member.name, 'not restored', async () => {
      await applyListing(member, folder, { destination: this.destination, setAside: this.setAside }, reporter);
      const identity = this.destination.names.isIdle ? undefined : this.folderIdentityAt(folder);
      if (identity !== undefined) this.listed.set(identity, { name, folder });
    });
  }

  /** The path of the file that a hard link is another name of. */
  private originalOf({ linkTarget = '' }: Member): string {
    const original = this.destination.pathFor(linkTarget, 'hardlink');
    if (original === undefined) throw new TapeError('ENOENT', `nothing is left of its target's name, ${linkTarget}`);
    this.tree.at(original);
    return original;
  }

  private folderIdentityAt(path: string): string | undefined {
    const stats = ignoring(['ENOENT', 'ENOTDIR', 'ELOOP', 'ERR_OUTSIDE'], () => this.tree.lstat(path));
    return stats?.isDirectory() ? identityOf(stats) : undefined;
  }

  private areOneFile(path: string, otherPath: string): boolean {
    const stats = this.tree.lstat(path);
    const other = stats && this.tree.lstat(otherPath);
    return other !== undefined && stats !== undefined && identityOf(stats) === identityOf(other);
  }

  private makeOther(member: Member, path: string): void {
    const { type, linkTarget = '' } = member;
    const original = type === 'hardlink' ? this.originalOf(member) : undefined;
    if (original !== undefined && this.areOneFile(original, path)) return;
    if (!this.oldFiles.mayUseName(member, path, this.tree)) return;
    const { at } = this.placer.begin(path, (place) => {
      if (original !== undefined) return this.tree.link(original, place);
      if (type !== 'symlink') {
        return makeNode(shortPath(this.tree.at(place)), TYPE_BITS[type as 'fifo'] | 0o600, member.device);
      }
      fs.symlinkSync(
        fsPath(this.destination.names.nameFor(linkTarget, 'symlink') ?? ''),
        nodePath(this.tree.at(place)),
      );
    });
    if (type !== 'hardlink') this.metadata.apply(member, at, shortPath(this.tree.at(at)));
    this.destination.madeLink(path);
    this.placer.commit(at, path);
  }
}
