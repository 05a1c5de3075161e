import { chmodSync, lchownSync, lutimesSync } from 'node:fs';
import { fsPath } from '../../shared/text/names.js';
import type { Job } from '../job.js';
import { loadOwners, type Owners } from '../system/accounts.js';
import { HAS_LINUX_CALLS, setExactTime, writeXattr } from '../system/file-calls.js';
import { nodeTime, quickCalls } from '../system/quick-calls.js';
import type { Member } from '../tar/member.js';

export interface MetadataOptions {
  /** Sets modes exactly, with no umask. True by default for root, who also gets the owners. */
  preservePermissions?: boolean;
  /** Goes by numbers, whatever the names of users and groups. */
  numericOwner?: boolean;
  /** Extended attributes are restored unless this is false. */
  xattrs?: boolean;
}

const MAX_ID = 2 ** 32 - 2;

/** Gives a restored object its owner, mode, attributes and time. */
export class MetadataSetter {
  private readonly isRoot = process.geteuid?.() === 0;
  private readonly owners: Owners | undefined;
  private readonly modeMask: number;
  private readonly calls = quickCalls();

  constructor(
    private readonly options: MetadataOptions,
    private readonly job: Job,
  ) {
    this.owners = options.numericOwner ? undefined : loadOwners();
    this.modeMask = (options.preservePermissions ?? this.isRoot) ? 0o7777 : 0o777 & ~process.umask();
  }

  ownerOf(member: Member): [uid: number, gid: number] {
    return [this.owners?.users.idOf(member.user) ?? member.uid, this.owners?.groups.idOf(member.group) ?? member.gid];
  }

  /** In this order: a change of owner clears set-id bits and capabilities, and a mode may forbid attributes. */
  apply(member: Member, path: string, fd?: number): void {
    const { job } = this;
    const { name } = member;
    const owned = !this.isRoot || job.succeeds(name, 'cannot set its owner', () => this.setOwner(member, path, fd));
    const xattrs = this.options.xattrs === false ? undefined : member.xattrs;
    for (const [key, value] of xattrs ?? []) {
      job.attempt(name, `cannot set its attribute ${key} (--no-xattrs leaves them out)`, () =>
        writeXattr(path, key, value),
      );
    }
    const mode = member.mode & this.modeMask & (owned ? 0o7777 : 0o1777);
    if (member.type !== 'symlink') {
      job.attempt(name, 'cannot set its mode', () =>
        fd === undefined ? chmodSync(fsPath(path), mode) : this.calls.setMode(fd, mode),
      );
    }
    job.attempt(name, 'cannot set its time', () => this.setTime(member.mtime, path, fd));
  }

  private setOwner(member: Member, path: string, fd: number | undefined): void {
    const [uid, gid] = this.ownerOf(member);
    if (uid > MAX_ID || gid > MAX_ID) throw new RangeError(`this system has no user ${uid} and group ${gid}`);
    if (fd === undefined) lchownSync(fsPath(path), uid, gid);
    else this.calls.setOwner(fd, uid, gid);
  }

  private setTime(mtime: bigint, path: string, fd: number | undefined): void {
    if (fd !== undefined) this.calls.setTime(fd, mtime);
    else if (HAS_LINUX_CALLS) setExactTime(path, mtime);
    else lutimesSync(fsPath(path), new Date(), nodeTime(mtime));
  }
}
