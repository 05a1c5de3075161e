import * as fs from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { fsPath } from '../../shared/text/names.js';
import { applyListing } from '../incremental/apply-listing.js';
import { replayRenames } from '../incremental/renames.js';
import type { Job } from '../job.js';
import { OldCopies } from '../old-copies.js';
import { makeNode } from '../system/file-calls.js';
import { TYPE_BITS } from '../system/folders.js';
import type { HeldTree } from '../system/held-tree.js';
import { nodePath, shortPath } from '../system/location.js';
import { quickCalls } from '../system/quick-calls.js';
import type { Member } from '../tar/member.js';
import type { TarReader } from '../tar/reader.js';
import { Destination, type DestinationOptions } from './destination.js';
import { eachPiece } from './file-content.js';
import { FolderMaker } from './folder-maker.js';
import { MetadataSetter, type MetadataOptions, type MetadataRules } from './metadata.js';
import { OldFiles, type OldFileOptions } from './old-files.js';
import { Placer } from './placer.js';
import { SetAside } from './set-aside.js';

export interface ExtractorOptions extends DestinationOptions, MetadataOptions, OldFileOptions {
  /** Obeys folders' listings, as `tar -G` does: what a listing does not name is deleted. */
  incremental?: boolean;
}

/** What the restore of a backup does otherwise than tar. */
interface ExtractorRules extends MetadataRules {
  /** Takes away a folder that is in a file's way, or throws. By default only an empty one gives way. */
  removeFolder?: (path: string) => void;
  /** One that is shared with other tools. */
  destination?: Destination;
  /** Told of each new file before it gets its data. */
  onCreated?: (member: Member, fd: number) => void;
}

/** Reads the rest of a member, and says whether it is right. If it is not, the job has been told. */
export type MemberCheck = () => Promise<boolean>;

const { O_WRONLY, O_CREAT, O_EXCL } = fs.constants;

/** Makes file system objects from members. It writes into no old file that may have other names elsewhere. */
export class Extractor {
  private readonly calls = quickCalls();
  private readonly destination: Destination;
  private readonly tree: HeldTree;
  private readonly metadata: MetadataSetter;
  private readonly oldFiles: OldFiles;
  private readonly placer: Placer;
  private readonly setAside: SetAside;
  private readonly folders: FolderMaker;

  constructor(
    private readonly options: ExtractorOptions,
    private readonly job: Job,
    private readonly rules: ExtractorRules = {},
  ) {
    this.destination = rules.destination ?? new Destination(options, job);
    this.tree = this.destination.tree;
    this.setAside = new SetAside(this.tree, job);
    this.metadata = new MetadataSetter(options, job, rules);
    this.oldFiles = new OldFiles(options, job);
    const removeFolder = rules.removeFolder ?? ((path): void => this.removeFolder(path));
    this.placer = new Placer(this.destination, removeFolder, options.backup && new OldCopies(options, job, this.tree));
    const { destination, metadata, oldFiles, placer, setAside } = this;
    this.folders = new FolderMaker({ destination, metadata, oldFiles, placer, setAside }, options, job);
  }

  /**
   * Says whether the member now has its name. With a `check`, it takes that only after passing it.
   * Throws only if the archive cannot be read. Any other failure is a problem of the job.
   */
  extract(member: Member, reader: TarReader, check?: MemberCheck): Promise<boolean> {
    return member.type === 'file' ? this.makeFile(member, reader, check) : this.makeNonFile(member, check);
  }

  private async makeNonFile(member: Member, check: MemberCheck | undefined): Promise<boolean> {
    if (check && !(await check())) return false;
    return member.type === 'directory' ? this.makeFolder(member) : this.makeWithoutData(member);
  }

  /** Makes a link, a device or a FIFO. */
  makeWithoutData(member: Member): boolean {
    const path = this.prepare(member);
    return path !== undefined && this.job.succeeds(member.name, 'not restored', () => this.makeOther(member, path));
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
    return this.job.succeeds(root, 'cannot sync it to the disk', () => this.tree.sync());
  }

  /** Gives the member's path, with the folders that lead to it made. */
  private prepare(member: Member): string | undefined {
    const { job, destination } = this;
    const path = job.attempt(member.name, 'not restored', () => {
      const target = destination.pathFor(member.name);
      if (target !== undefined) destination.tree.at(target, true);
      if (target === destination.root && member.type !== 'directory') {
        throw new TapeError('EISDIR', 'it has the name of the folder itself');
      }
      return target;
    });
    if (path !== undefined) job.member(member);
    return path;
  }

  private mayTake(member: Member, path: string): boolean {
    const old = this.oldFiles.mayStay ? this.tree.look(path) : undefined;
    return old === undefined || this.oldFiles.givesWay(member, old);
  }

  private removeFolder(path: string): void {
    if (this.options.recursiveUnlink) this.setAside.add(path);
    else this.tree.removeFolder(path);
  }

  private async makeFile(member: Member, reader: TarReader, check: MemberCheck | undefined): Promise<boolean> {
    const { job, placer } = this;
    const path = this.prepare(member);
    if (path === undefined) return false;
    const atHand = member.extents ? undefined : reader.data.takeBuffered();
    const create = (at: string): number => this.calls.open(this.tree.at(at), O_WRONLY | O_CREAT | O_EXCL, 0o600);
    const begun = job.attempt(member.name, 'not restored', () => {
      if (!this.mayTake(member, path)) return undefined;
      // A draft costs a rename, and a file that is here in full and has no checksum is whole after one write.
      return atHand && !check ? placer.begin(path, create) : placer.beginDraft(path, create);
    });
    if (!begun) return false;
    const { at, made: fd } = begun;
    let isPlaced = false;
    let isRight = false;
    try {
      this.rules.onCreated?.(member, fd);
      const isWhole = atHand ? this.write(member, fd, atHand, 0) : await this.writePieces(member, fd, reader);
      isRight = isWhole && (check === undefined || (await check()));
      if (isRight && !this.options.overwrite) this.metadata.apply(member, at, fd);
    } finally {
      const isClosed = job.succeeds(member.name, 'cannot write', () => this.calls.close(fd));
      if (isRight && isClosed) isPlaced = job.succeeds(member.name, 'not restored', () => this.place(member, at, path));
      else job.attempt(member.name, 'cannot remove what was written of it', () => this.tree.unlink(at));
    }
    return isPlaced;
  }

  private place(member: Member, at: string, path: string): void {
    const { overwrite } = this.options;
    // A copy would fill the holes.
    const isOverwritten = overwrite && !member.extents && this.placer.overwrite(at, path);
    if (!isOverwritten) this.placer.commitFile(at, path);
    if (overwrite) this.metadata.apply(member, path, shortPath(this.tree.at(path)));
  }

  private async writePieces(member: Member, fd: number, reader: TarReader): Promise<boolean> {
    const isWhole = await eachPiece(reader, member, (bytes, position) => this.write(member, fd, bytes, position));
    if (!isWhole || !member.extents) return isWhole;
    // A hole at the end is no piece, and would be missing.
    return this.job.succeeds(member.name, 'cannot write', () => fs.ftruncateSync(fd, member.size));
  }

  private write({ name }: Member, fd: number, bytes: Buffer, position: number): boolean {
    return this.job.succeeds(name, 'cannot write', () => {
      let done = 0;
      while (done < bytes.length) {
        const rest = done === 0 ? bytes : bytes.subarray(done);
        done += this.calls.write(fd, rest, position + done);
      }
    });
  }

  private async makeFolder(member: Member): Promise<boolean> {
    const { job } = this;
    const { name, listing } = member;
    if (listing && this.options.incremental && this.destination.names.nameFor(name) === undefined) {
      await job.completes(name, 'not restored', () => replayRenames(listing, this.destination, job));
    }
    const path = this.prepare(member);
    if (path === undefined) return false;
    const folder = job.attempt(member.name, 'not restored', () => this.folders.make(member, path));
    if (folder === undefined) return false;
    if (!member.listing || !this.options.incremental) return true;
    return job.completes(member.name, 'not restored', () =>
      applyListing(member, folder, { destination: this.destination, setAside: this.setAside }, job),
    );
  }

  /** The path of the file that a hard link is another name of. */
  private originalOf({ linkTarget = '' }: Member): string {
    const original = this.destination.pathFor(linkTarget, 'hardlink');
    if (original === undefined) throw new TapeError('ENOENT', `nothing is left of its target's name, ${linkTarget}`);
    this.tree.at(original);
    return original;
  }

  private areOneFile(path: string, otherPath: string): boolean {
    const stats = this.tree.look(path);
    const other = stats && this.tree.look(otherPath);
    return other !== undefined && stats !== undefined && identityOf(stats) === identityOf(other);
  }

  private makeOther(member: Member, path: string): void {
    const { type, linkTarget = '' } = member;
    const original = type === 'hardlink' ? this.originalOf(member) : undefined;
    if (original !== undefined && this.areOneFile(original, path)) return;
    if (!this.mayTake(member, path)) return;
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
