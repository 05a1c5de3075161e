import { constants } from 'node:fs';
import { identityOf } from '../../shared/system/file-identity.js';
import type { Job } from '../job.js';
import { loadOwners, type Owners } from '../system/accounts.js';
import { findExtents, HAS_LINUX_CALLS, readXattrs, splitDevice } from '../system/file-calls.js';
import { linkTargetOf, typeOf, type FileFacts } from '../system/folders.js';
import { quickCalls } from '../system/quick-calls.js';
import type { Member } from '../tar/member.js';
import type { TarWriter } from '../tar/writer.js';

export interface StoreOptions {
  /** Stores what a symbolic link leads to, in its place. */
  dereference?: boolean;
  /** Stores holes as holes. */
  sparse?: boolean;
  /** Leaves out the names of users and groups. */
  numericOwner?: boolean;
  /** Extended attributes, which only pax holds. There they are stored unless this is false. */
  xattrs?: boolean;
}

/** A file as the walk has found it. */
export interface Found {
  path: string;
  name: string;
  stats: FileFacts;
  listing?: string[] | undefined;
}

const SHRANK = 'the file shrank while it was read, so zeros stand in for its end';
const CHANGED = 'the file changed while it was read; back it up again when it is at rest';

function asHardLink(member: Member, firstName: string): Member {
  return { ...member, type: 'hardlink', linkTarget: firstName, size: 0, device: undefined, xattrs: undefined };
}

/** Writes one file system object after another. It uses blocking calls, which cost a small file far less. */
export class FileStorer {
  private readonly firstNames = new Map<string, string>();
  private readonly owners: Owners | undefined;
  private readonly calls = quickCalls();
  private readonly openBits: number;

  constructor(
    private readonly writer: TarWriter,
    private readonly job: Job,
    private readonly options: StoreOptions,
    /** Told of each file in which zeros stand in for data. */
    private readonly onPadded?: (name: string) => void,
  ) {
    this.owners = options.numericOwner ? undefined : loadOwners();
    // A file may be swapped for a link or a FIFO after it has been looked at.
    this.openBits =
      constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY | (options.dereference ? 0 : constants.O_NOFOLLOW);
  }

  /** Says whether the object is now in the archive, exactly. If not, the job has been told why. */
  async store(found: Found): Promise<boolean> {
    const { job } = this;
    const { name, stats } = found;
    const problemsBefore = job.problemCount;
    const described = job.attempt(name, 'cannot read', () => this.describe(found));
    if (!described) return false;
    if (described.type === 'unknown') {
      job.problem(name, 'ERR_FORMAT', 'tar cannot hold a socket; exclude it', 'inexact');
      return false;
    }
    const identity = stats.nlink > 1 && described.type !== 'directory' ? identityOf(stats) : undefined;
    const firstName = identity && this.firstNames.get(identity);
    const member = firstName && firstName !== name ? asHardLink(described, firstName) : described;
    const isWritten = await this.writeMember(member, found);
    if (!isWritten) return false;
    if (identity && !firstName) this.firstNames.set(identity, name);
    return job.problemCount === problemsBefore;
  }

  /** False if not even its header could be written. */
  private async writeMember(member: Member, { path, name, stats }: Found): Promise<boolean> {
    const { job } = this;
    let fd: number | undefined;
    if (member.size > 0) {
      fd = job.attempt(name, 'cannot open', () => this.calls.open(path, this.openBits, 0));
      if (fd === undefined) return false;
    }
    try {
      const header = job.attempt(name, 'not stored', () => {
        if (this.options.sparse && fd !== undefined) member.extents = findExtents(fd, member.size);
        return this.writer.headerFor(member);
      });
      if (!header) return false;
      job.member(member);
      await this.writer.writeHeader(member, header);
      if (fd !== undefined) await this.copyData(fd, member, stats);
      return true;
    } finally {
      if (fd !== undefined) this.calls.close(fd);
    }
  }

  private describe({ path, name, stats, listing }: Found): Member {
    const type = typeOf(stats);
    const uid = Number(stats.uid);
    const gid = Number(stats.gid);
    const member: Member = {
      name: type === 'directory' && !name.endsWith('/') ? `${name}/` : name,
      type,
      size: type === 'file' ? Number(stats.size) : 0,
      mode: Number(stats.mode) & 0o7777,
      uid,
      gid,
      user: this.owners?.users.nameOf(uid) ?? '',
      group: this.owners?.groups.nameOf(gid) ?? '',
      mtime: stats.mtimeNs,
    };
    if (listing) member.listing = listing;
    if (type === 'symlink') member.linkTarget = linkTargetOf(path);
    if (type === 'character-device' || type === 'block-device') member.device = splitDevice(stats.rdev);
    if (this.writer.format === 'pax' && (this.options.xattrs ?? HAS_LINUX_CALLS)) {
      member.xattrs = this.job.attempt(name, 'cannot read its extended attributes', () =>
        readXattrs(path, this.options),
      );
    }
    return member;
  }

  /** The header has stated a length, so what cannot be read is filled with zeros, and reported. */
  private async copyData(fd: number, member: Member, before: FileFacts): Promise<void> {
    const { job, writer } = this;
    let short: 'shrank' | 'failed' | undefined;
    for (const { offset, length } of member.extents ?? [{ offset: 0, length: member.size }]) {
      let position = offset;
      await writer.fill(length, (buffer, at, most) => {
        const count = short
          ? 0
          : job.attempt(member.name, 'cannot read, so zeros stand in', () =>
              this.calls.read(fd, buffer.subarray(at, at + most), position),
            );
        position += count ?? 0;
        if (count) return count;
        short ??= count === 0 ? 'shrank' : 'failed';
        buffer.fill(0, at, at + most);
        return most;
      });
    }
    writer.padBlock();
    if (short) this.onPadded?.(member.name);
    if (short === 'failed') return;
    const unchanged = job.attempt(member.name, 'cannot check', () => this.calls.isUnchanged(fd, before));
    if (short) job.problem(member.name, 'ERR_CHANGED', SHRANK, 'inexact');
    else if (unchanged === false) job.problem(member.name, 'ERR_CHANGED', CHANGED, 'inexact');
  }
}
