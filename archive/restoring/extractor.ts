import * as fs from 'node:fs';
import { hasCode, ignoring, TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { fsPath } from '../../shared/text/names.js';
import { applyListing } from '../incremental/apply-listing.js';
import type { Job } from '../job.js';
import { makeNode, syncFileSystem } from '../system/file-calls.js';
import { childOf, TYPE_BITS } from '../system/folders.js';
import { quickCalls } from '../system/quick-calls.js';
import type { Member } from '../tar/member.js';
import type { TarReader } from '../tar/reader.js';
import { Destination, parentOf, type DestinationOptions } from './destination.js';
import { eachPiece } from './file-content.js';
import { MetadataSetter, type MetadataOptions, type MetadataRules } from './metadata.js';

export interface ExtractorOptions extends DestinationOptions, MetadataOptions {
  /** Replaces no file. Each one that is in the way is a problem. */
  keepOldFiles?: boolean;
  /** Obeys folders' listings, as `tar -G` does: what a listing does not name is deleted. */
  incremental?: boolean;
}

/** What the restore of a backup does otherwise than tar. */
export interface ExtractorRules extends MetadataRules {
  /** Takes away a folder that is in a file's way, or throws. By default only an empty one gives way. */
  removeFolder?: (path: string) => void;
}

/** Reads the rest of a member, and says whether it is right. If it is not, the job has been told. */
export type MemberCheck = () => Promise<boolean>;

const { O_WRONLY, O_CREAT, O_EXCL, O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = fs.constants;

const lookAt = (path: string): fs.BigIntStats | undefined =>
  fs.lstatSync(fsPath(path), { bigint: true, throwIfNoEntry: false });

/** An object that is being made at `at`. */
interface Begun<T> {
  at: string;
  made: T;
}

/** Makes file system objects from members. It never writes into an old file, which may have other names elsewhere. */
export class Extractor {
  private readonly calls = quickCalls();
  private readonly destination: Destination;
  private readonly metadata: MetadataSetter;
  /** Folders get their metadata last: filling one changes its time, and its mode may forbid filling it. */
  private readonly folders = new Map<string, { member: Member; identity: string }>();

  constructor(
    private readonly options: ExtractorOptions,
    private readonly job: Job,
    private readonly rules: ExtractorRules = {},
  ) {
    this.destination = new Destination(options, job);
    this.metadata = new MetadataSetter(options, job, rules);
  }

  /**
   * Says whether the member now has its name. With a `check`, it takes that only after passing it.
   * Throws only if the archive cannot be read. Any other failure is a problem of the job.
   */
  extract(member: Member, reader: TarReader, check?: MemberCheck): Promise<boolean> | boolean {
    if (member.type === 'file') return this.makeFile(member, reader, check);
    return check ? check().then((isRight) => isRight && this.makeWithoutData(member)) : this.makeWithoutData(member);
  }

  /** Makes anything but a file. */
  makeWithoutData(member: Member): boolean {
    const path = this.prepare(member);
    if (path === undefined) return false;
    return this.job.succeeds(member.name, 'not restored', () =>
      member.type === 'directory' ? this.makeFolder(member, path) : this.makeOther(member, path),
    );
  }

  finish(): void {
    // The deepest first, as a folder's mode may shut us out of it.
    for (const [path, { member, identity }] of [...this.folders].sort(([a], [b]) => b.length - a.length)) {
      this.job.attempt(member.name, 'cannot set its metadata', () => {
        // A later member may have put something else at this path, or a link on the way to it.
        const fd = ignoring(['ENOENT', 'ENOTDIR', 'ELOOP'], () =>
          fs.openSync(fsPath(path), O_RDONLY | O_DIRECTORY | O_NOFOLLOW),
        );
        if (fd === undefined) return;
        if (identityOf(fs.fstatSync(fd, { bigint: true })) === identity) this.metadata.apply(member, path, fd);
        fs.closeSync(fd);
      });
    }
    this.job.attempt(this.destination.root, 'cannot sync it to the disk', () => syncFileSystem(this.destination.root));
  }

  /** Gives the member's path, with the folders that lead to it made. */
  private prepare(member: Member): string | undefined {
    const { job, destination } = this;
    const path = job.attempt(member.name, 'not restored', () => {
      const target = destination.pathFor(member.name);
      if (target !== undefined) destination.makeWayTo(target);
      if (target === destination.root && member.type !== 'directory') {
        throw new TapeError('EISDIR', 'it has the name of the folder itself');
      }
      return target;
    });
    if (path !== undefined) job.member(member);
    return path;
  }

  private checkMayReplace(): void {
    if (this.options.keepOldFiles) throw new TapeError('EEXIST', 'a file of that name exists, and -k keeps it');
  }

  /** Makes the object at `path`, or beside it if that is taken. The old one stays until the new one is whole. */
  private begin<T>(path: string, make: (at: string) => T): Begun<T> {
    try {
      return { at: path, made: make(path) };
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
    return this.beginDraft(path, make);
  }

  private beginDraft<T>(path: string, make: (at: string) => T): Begun<T> {
    if (this.options.keepOldFiles && lookAt(path)) this.checkMayReplace();
    const at = childOf(parentOf(path), `.tapewire-${Math.random().toString(36).slice(2, 10)}`);
    return { at, made: make(at) };
  }

  private commit(at: string, path: string): void {
    if (at === path) return;
    try {
      const old = lookAt(path);
      if (old && !old.isFile()) this.destination.forget();
      if (old?.isDirectory()) this.removeFolder(path);
      fs.renameSync(fsPath(at), fsPath(path));
      // A rename between two names of one file does nothing.
      if (old) ignoring(['ENOENT'], () => fs.unlinkSync(fsPath(at)));
    } catch (error) {
      ignoring(['ENOENT'], () => fs.unlinkSync(fsPath(at)));
      throw error;
    }
  }

  /** A file leads nowhere and is new, so only a folder in its way needs a closer look. */
  private commitFile(at: string, path: string): void {
    if (at === path) return;
    try {
      fs.renameSync(fsPath(at), fsPath(path));
    } catch {
      this.commit(at, path);
    }
  }

  private removeFolder(path: string): void {
    if (this.rules.removeFolder) this.rules.removeFolder(path);
    else fs.rmdirSync(fsPath(path));
  }

  private async makeFile(member: Member, reader: TarReader, check: MemberCheck | undefined): Promise<boolean> {
    const { job } = this;
    const path = this.prepare(member);
    if (path === undefined) return false;
    const atHand = member.extents ? undefined : reader.data.takeBuffered();
    const create = (at: string): number => this.calls.open(at, O_WRONLY | O_CREAT | O_EXCL, 0o600);
    // A draft costs a rename, and a file that is here in full and has no checksum is whole after one write.
    const begun = job.attempt(member.name, 'not restored', () =>
      atHand && !check ? this.begin(path, create) : this.beginDraft(path, create),
    );
    if (!begun) return false;
    const { at, made: fd } = begun;
    let isPlaced = false;
    let isRight = false;
    try {
      const isWhole = atHand ? this.write(member, fd, atHand, 0) : await this.writePieces(member, fd, reader);
      isRight = isWhole && (check === undefined || (await check()));
      if (isRight) this.metadata.apply(member, at, fd);
    } finally {
      const isClosed = job.succeeds(member.name, 'cannot write', () => this.calls.close(fd));
      if (isRight && isClosed) isPlaced = job.succeeds(member.name, 'not restored', () => this.commitFile(at, path));
      else job.attempt(member.name, 'cannot remove what was written of it', () => fs.unlinkSync(fsPath(at)));
    }
    return isPlaced;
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

  private makeFolder(member: Member, path: string): void {
    const old = lookAt(path);
    if (old && !old.isDirectory()) {
      this.checkMayReplace();
      fs.unlinkSync(fsPath(path));
      this.destination.forget();
    }
    if (!old?.isDirectory()) fs.mkdirSync(fsPath(path), 0o700);
    else if (this.options.keepOldFiles) return;
    else if ((old.mode & 0o700n) !== 0o700n) {
      ignoring(['EPERM'], () => fs.chmodSync(fsPath(path), Number(old.mode & 0o7777n) | 0o700));
    }
    this.folders.set(path, { member, identity: identityOf(fs.lstatSync(fsPath(path), { bigint: true })) });
    if (member.listing && this.options.incremental) applyListing(member, path, this.destination, this.job);
  }

  private makeOther(member: Member, path: string): void {
    const { type, linkTarget = '' } = member;
    const original = type === 'hardlink' ? this.destination.pathFor(linkTarget) : undefined;
    if (type === 'hardlink' && original === undefined) {
      throw new TapeError('ENOENT', `nothing is left of its target's name, ${linkTarget}`);
    }
    if (original !== undefined) this.destination.checkWayTo(original);
    const { at } = this.begin(path, (place) => {
      if (original !== undefined) return fs.linkSync(fsPath(original), fsPath(place));
      if (type === 'symlink') return fs.symlinkSync(fsPath(linkTarget), fsPath(place));
      makeNode(place, TYPE_BITS[type as 'fifo'] | 0o600, member.device);
    });
    if (type !== 'hardlink') this.metadata.apply(member, at);
    this.destination.madeLink(path);
    this.commit(at, path);
  }
}
