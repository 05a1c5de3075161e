import { constants } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { ACCESS_ACL, asksForAttributes, takesAttribute, type AttributeOptions } from '../attributes/choice.js';
import { aclOfFile, storeWithoutAcl } from '../attributes/narrowing.js';
import { addAttributes } from '../attributes/reading.js';
import type { Job, JobOptions } from '../job.js';
import { transformedListing } from '../renaming/listings.js';
import { transformFor, type NameKind, type NameTransform, type TransformOptions } from '../renaming/transform.js';
import { openUnseen } from '../system/access-times.js';
import { loadOwners, type Owners } from '../system/accounts.js';
import { findExtents, HAS_LINUX_CALLS, splitDevice } from '../system/file-calls.js';
import { childOf, linkTargetOf, typeOf, type FileFacts } from '../system/folders.js';
import { quickCalls } from '../system/quick-calls.js';
import { BLOCK } from '../tar/block.js';
import type { Member } from '../tar/member.js';
import type { TarWriter } from '../tar/writer.js';
import { HardLinks, type LinkOptions } from './hard-links.js';
import { overridesFor, type OverrideOptions } from './overrides.js';

export interface StoreOptions extends AttributeOptions, LinkOptions, OverrideOptions, TransformOptions {
  /** Stores what a symbolic link leads to, in its place. */
  dereference?: boolean;
  /** Stores holes as holes. */
  sparse?: boolean;
  /** Leaves the access times of files and folders as they are. */
  atimePreserve?: boolean;
}

export interface StoreHooks {
  /** Told of each file in which zeros stand in for data. */
  onPadded?: ((name: string) => void) | undefined;
  /** Says that even a file with one name may be met twice. */
  mayRepeat?: boolean | undefined;
}

/** A file as the walk has found it. */
export interface Found {
  path: string;
  /** As typed, with the names that lead down to it. */
  typed: string;
  name: string;
  stats: FileFacts;
  listing?: string[] | undefined;
}

const SHRANK = 'the file shrank while it was read, so zeros stand in for its end';
const CHANGED = 'the file changed while it was read; back it up again when it is at rest';
const SOCKET = 'tar cannot hold a socket; exclude it';

function asHardLink({ name, mode, uid, gid, user, group, mtime }: Member, linkTarget: string): Member {
  return { name, type: 'hardlink', size: 0, mode, uid, gid, user, group, mtime, linkTarget };
}

/** Writes one file system object after another. It uses blocking calls, which cost a small file far less. */
export class FileStorer {
  private readonly links: HardLinks;
  private readonly owners: Owners | undefined;
  private readonly override: ((member: Member) => void) | undefined;
  private readonly transform: NameTransform | undefined;
  private readonly readsAttributes: boolean;
  private readonly storesAcls: boolean;
  private readonly calls = quickCalls();
  private readonly openBits: number;

  constructor(
    private readonly writer: TarWriter,
    private readonly job: Job,
    private readonly options: StoreOptions & Pick<JobOptions, 'onEntry'>,
    private readonly hooks: StoreHooks,
  ) {
    this.links = new HardLinks(options, hooks.mayRepeat ?? false);
    const numericOwner = options.numericOwner || writer.format === 'v7';
    this.owners = numericOwner ? undefined : loadOwners();
    this.override = overridesFor({ ...options, numericOwner });
    this.transform = transformFor(options);
    const readsByDefault = HAS_LINUX_CALLS && options.xattrs !== false;
    this.readsAttributes = writer.format === 'pax' && (readsByDefault || asksForAttributes(options));
    this.storesAcls = this.readsAttributes && takesAttribute(ACCESS_ACL, options);
    // A file may be swapped for a link or a FIFO after it has been looked at.
    this.openBits =
      constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY | (options.dereference ? 0 : constants.O_NOFOLLOW);
  }

  storedName(name: string, kind: NameKind = 'member'): string {
    return this.transform ? this.transform(name, kind) : name;
  }

  /** Says whether the object is now in the archive, exactly. If not, the job has been told why. */
  async store(found: Found): Promise<boolean> {
    const { job, links } = this;
    const { name, stats } = found;
    const problemsBefore = job.problemCount;
    const described = job.attempt(name, 'cannot read', () => this.describe(found), 'failed-read');
    if (!described) return false;
    if (described.type === 'unknown') {
      job.report({ name, code: 'ERR_FORMAT', reason: SOCKET, severity: 'inexact', warning: 'file-ignored' });
      return false;
    }
    const key = links.keyOf(stats);
    const firstName = key && links.firstNameOf(key);
    const member = firstName ? asHardLink(described, this.storedName(firstName, 'hardlink')) : described;
    const isWritten = await this.writeMember(member, found);
    if (!isWritten) return false;
    const isExact = job.problemCount === problemsBefore && !(key && links.isInexact(key));
    if (key) links.noteStored(key, name, stats, isExact);
    return isExact;
  }

  finish(): void {
    this.links.reportMissing(this.job);
  }

  /** False if not even its header could be written. */
  private async writeMember(member: Member, { path, typed, name, stats }: Found): Promise<boolean> {
    const { job, writer } = this;
    let fd: number | undefined;
    if (member.size > 0) {
      fd = job.attempt(name, 'cannot open', () => this.open(path, name), 'failed-read');
      if (fd === undefined) return false;
    }
    try {
      const header = job.attempt(name, 'not stored', () => {
        if (member.name === '') throw new TapeError('ERR_FORMAT', 'the transform leaves nothing of its name');
        if (this.options.sparse && fd !== undefined) member.extents = findExtents(fd, member.size);
        return writer.headerFor(member);
      });
      if (!header) return false;
      job.member(member);
      const givenName = member.type === 'directory' ? childOf(typed, '') : typed;
      this.options.onEntry?.({ givenName, member, block: writer.offset / BLOCK });
      await writer.writeHeader(member, header);
      if (fd !== undefined) await this.copyData(fd, member, name, stats);
      return true;
    } finally {
      if (fd !== undefined) this.calls.close(fd);
    }
  }

  private open(path: string, name: string): number {
    const open = (flag: number): number => this.calls.open(path, this.openBits | flag, 0);
    return this.options.atimePreserve ? openUnseen(name, this.job, open) : open(0);
  }

  private describe({ path, name, stats, listing }: Found): Member {
    const type = typeOf(stats);
    const uid = Number(stats.uid);
    const gid = Number(stats.gid);
    const storedName = this.storedName(name);
    const member: Member = {
      name: type === 'directory' ? childOf(storedName, '') : storedName,
      type,
      size: type === 'file' ? Number(stats.size) : 0,
      mode: Number(stats.mode) & 0o7777,
      uid,
      gid,
      user: this.owners?.users.nameOf(uid) ?? '',
      group: this.owners?.groups.nameOf(gid) ?? '',
      mtime: stats.mtimeNs,
    };
    if (listing) {
      member.listing = this.transform ? transformedListing(listing, name, this.transform, this.job) : listing;
    }
    if (type === 'symlink') member.linkTarget = this.storedName(linkTargetOf(path), 'symlink');
    if (type === 'character-device' || type === 'block-device') member.device = splitDevice(stats.rdev);
    this.describeAccess(member, path, name);
    this.override?.(member);
    return member;
  }

  private describeAccess(member: Member, path: string, name: string): void {
    const { job, options } = this;
    const problemsBefore = job.problemCount;
    if (this.readsAttributes) {
      const add = (): void => addAttributes(member, path, options, this.owners);
      job.attempt(name, 'cannot read its extended attributes', add, 'failed-read');
    }
    if (this.storesAcls && job.problemCount === problemsBefore) return;
    const acl = aclOfFile(member, path, options);
    if (acl) storeWithoutAcl(member, acl, job);
  }

  /** The header has stated a length, so what cannot be read is filled with zeros, and reported. */
  private async copyData(fd: number, member: Member, name: string, before: FileFacts): Promise<void> {
    const { job, writer } = this;
    let short: 'shrank' | 'failed' | undefined;
    for (const { offset, length } of member.extents ?? [{ offset: 0, length: member.size }]) {
      let position = offset;
      await writer.fill(length, (buffer, at, most) => {
        const read = (): number => this.calls.read(fd, buffer.subarray(at, at + most), position);
        const count = short ? 0 : job.attempt(name, 'cannot read, so zeros stand in', read, 'failed-read');
        position += count ?? 0;
        if (count) return count;
        short ??= count === 0 ? 'shrank' : 'failed';
        buffer.fill(0, at, at + most);
        return most;
      });
    }
    writer.padBlock();
    if (short) this.hooks.onPadded?.(member.name);
    if (short === 'failed') return;
    const unchanged = job.attempt(name, 'cannot check', () => this.calls.isUnchanged(fd, before));
    const change = { name, code: 'ERR_CHANGED', severity: 'inexact' } as const;
    if (short) job.report({ ...change, reason: SHRANK, warning: 'file-shrank' });
    else if (unchanged === false) job.report({ ...change, reason: CHANGED, warning: 'file-changed' });
  }
}
