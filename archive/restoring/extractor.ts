import * as fs from 'node:fs';
import { hasCode, ignoring, TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { fsPath } from '../../shared/text/names.js';
import { applyListing } from '../incremental/apply-listing.js';
import type { Job } from '../job.js';
import { makeNode, syncFileSystem } from '../system/file-calls.js';
import { childOf, removeTree, TYPE_BITS } from '../system/folders.js';
import { quickCalls } from '../system/quick-calls.js';
import type { Member } from '../tar/member.js';
import type { TarReader } from '../tar/reader.js';
import { Destination, parentOf, type DestinationOptions } from './destination.js';
import { eachPiece } from './file-content.js';
import { MetadataSetter, type MetadataOptions } from './metadata.js';

export interface ExtractorOptions extends DestinationOptions, MetadataOptions {
  /** Replaces no file. Each one that is in the way is a problem. */
  keepOldFiles?: boolean;
  /** Obeys folders' listings, as `tar -G` does: what a listing does not name is deleted. */
  incremental?: boolean;
  /** Where a folder is in a file's way, or the reverse. By default a file gives way, and so does an empty folder. */
  otherKinds?: 'keep' | 'remove';
}

const { O_WRONLY, O_CREAT, O_EXCL, O_RDONLY, O_DIRECTORY, O_NOFOLLOW } = fs.constants;

const lookAt = (path: string): fs.BigIntStats | undefined =>
  fs.lstatSync(fsPath(path), { bigint: true, throwIfNoEntry: false });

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
  ) {
    this.destination = new Destination(options, job);
    this.metadata = new MetadataSetter(options, job);
  }

  /** Throws only if the archive cannot be read. Any other failure is a problem of the job. */
  extract(member: Member, reader: TarReader): Promise<void> | undefined {
    const { job, destination } = this;
    const path = job.attempt(member.name, 'not restored', () => {
      const target = destination.pathFor(member.name);
      if (target !== undefined) destination.makeWayTo(target);
      if (target === destination.root && member.type !== 'directory') {
        throw new TapeError('EISDIR', 'it has the name of the folder itself');
      }
      return target;
    });
    if (path === undefined) return;
    job.member(member);
    if (member.type === 'file') return this.makeFile(member, path, reader);
    job.attempt(member.name, 'not restored', () =>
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

  private checkMayReplace(): void {
    if (this.options.keepOldFiles) throw new TapeError('EEXIST', 'a file of that name exists, and -k keeps it');
  }

  private checkMayChangeKind(): void {
    if (this.options.otherKinds === 'keep') {
      throw new TapeError('EEXIST', 'something of another kind has that name; move it away, or pass --delete');
    }
  }

  /** Makes the object at `path`, or beside it if that is taken. The old one stays until the new one is whole. */
  private begin<T>(path: string, make: (at: string) => T): { at: string; made: T } {
    try {
      return { at: path, made: make(path) };
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
    this.checkMayReplace();
    const at = childOf(parentOf(path), `.tapewire-${Math.random().toString(36).slice(2, 10)}`);
    return { at, made: make(at) };
  }

  private commit(at: string, path: string): void {
    if (at === path) return;
    try {
      const old = lookAt(path);
      if (!old?.isFile()) this.destination.forget();
      if (old?.isDirectory()) {
        this.checkMayChangeKind();
        if (this.options.otherKinds === 'remove') removeTree(path);
        else fs.rmdirSync(fsPath(path));
      }
      fs.renameSync(fsPath(at), fsPath(path));
    } finally {
      // After a failure, and after a rename between two names of one file, which does nothing.
      ignoring(['ENOENT'], () => fs.unlinkSync(fsPath(at)));
    }
  }

  private async makeFile(member: Member, path: string, reader: TarReader): Promise<void> {
    const { job } = this;
    const begun = job.attempt(member.name, 'not restored', () =>
      this.begin(path, (at) => this.calls.open(at, O_WRONLY | O_CREAT | O_EXCL, 0o600)),
    );
    if (!begun) return;
    const { at, made: fd } = begun;
    const write = (bytes: Buffer, position: number): boolean =>
      job.succeeds(member.name, 'cannot write', () => this.writeAll(fd, bytes, position));
    let whole = false;
    try {
      const atHand = member.extents ? undefined : reader.data.takeBuffered();
      whole = atHand ? write(atHand, 0) : await eachPiece(reader, member, write);
      // A hole at the end is no piece, and would be missing.
      if (whole && member.extents) {
        whole = job.succeeds(member.name, 'cannot write', () => fs.ftruncateSync(fd, member.size));
      }
      if (whole) this.metadata.apply(member, at, fd);
    } finally {
      const closed = job.succeeds(member.name, 'cannot write', () => this.calls.close(fd));
      if (at !== path) {
        job.attempt(member.name, 'not restored', () => {
          if (whole && closed) this.commit(at, path);
          else fs.unlinkSync(fsPath(at));
        });
      }
    }
  }

  private writeAll(fd: number, bytes: Buffer, position: number): void {
    let done = 0;
    while (done < bytes.length) {
      const rest = done === 0 ? bytes : bytes.subarray(done);
      done += this.calls.write(fd, rest, position + done);
    }
  }

  private makeFolder(member: Member, path: string): void {
    const old = lookAt(path);
    if (old && !old.isDirectory()) {
      this.checkMayReplace();
      this.checkMayChangeKind();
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
