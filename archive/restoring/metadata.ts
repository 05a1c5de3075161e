import { chmodSync, fstatSync, lchownSync, lutimesSync } from 'node:fs';
import { fsPath } from '../../shared/text/names.js';
import type { AttributeOptions } from '../attributes/choice.js';
import { AttributeSetter } from '../attributes/setting.js';
import type { Job } from '../job.js';
import { loadOwners, type Owners } from '../system/accounts.js';
import { HAS_LINUX_CALLS, removeXattr, setExactTime, xattrNames } from '../system/file-calls.js';
import { nodeTime, quickCalls } from '../system/quick-calls.js';
import type { Member } from '../tar/member.js';
import { parentOf } from './destination.js';

export interface MetadataOptions extends AttributeOptions {
  /** Sets modes exactly, with no umask. True by default for root. */
  preservePermissions?: boolean;
  /** Goes by numbers, whatever the names of users and groups. */
  numericOwner?: boolean;
  /** Gives files their stored owners. True by default for root. */
  sameOwner?: boolean;
  /** Leaves files with the time of the restore. */
  touch?: boolean;
}

export interface MetadataRules {
  /** Leaves an object with the stored mode and attributes and no others, whatever it had or has inherited. */
  exact?: boolean;
  /** Sets nothing, so that a file stays ours and private. */
  asOurOwn?: boolean;
}

const MAX_ID = 2 ** 32 - 2;
/** The system gives these to every file, and lets nobody remove them. */
const SYSTEM_LABELS = /^(security\.(selinux|SMACK64.*|ima|evm)|system\.(?!posix_acl_).*)$/;

const SPECIAL_BITS = 0o7000;

/** Gives a restored object its owner, mode, attributes and time. */
export class MetadataSetter {
  readonly attributes: AttributeSetter;
  private readonly isRoot = process.geteuid?.() === 0;
  private readonly owners: Owners | undefined;
  private readonly modeMask: number;
  private readonly calls = quickCalls();
  private folderThatPassesNothing: string | undefined;

  constructor(
    private readonly options: MetadataOptions,
    private readonly job: Job,
    private readonly rules: MetadataRules = {},
  ) {
    this.owners = options.numericOwner ? undefined : loadOwners();
    const keepsMode = rules.exact ?? options.preservePermissions ?? this.isRoot;
    // An ACL is the whole of a file's rights, so no umask applies to it.
    const umask = options.acls ? 0 : process.umask();
    this.modeMask = keepsMode ? 0o7777 : 0o777 & ~umask;
    this.attributes = new AttributeSetter(options, job, rules.exact ? '' : ' (--no-xattrs leaves them out)');
  }

  ownerOf(member: Member): [uid: number, gid: number] {
    return [this.owners?.users.idOf(member.user) ?? member.uid, this.owners?.groups.idOf(member.group) ?? member.gid];
  }

  /** In this order: a change of owner clears set-id bits and capabilities, and a mode may forbid attributes. */
  apply(member: Member, path: string, fd?: number): void {
    if (this.rules.asOurOwn) return;
    const { job } = this;
    const { name } = member;
    const owned = this.giveOwner(member, path, fd);
    if (this.rules.exact) this.removeInherited(member, path);
    const mode = this.attributes.apply(member, path) & this.modeMask & (owned ? 0o7777 : 0o1777);
    if (member.type !== 'symlink') job.attempt(name, 'cannot set its mode', () => this.setMode(member, mode, path, fd));
    if (!this.options.touch) job.attempt(name, 'cannot set its time', () => this.setTime(member.mtime, path, fd));
  }

  /** Says whether it had none at all. */
  removeOtherXattrs({ name, xattrs }: Pick<Member, 'name' | 'xattrs'>, path: string): boolean {
    if (!HAS_LINUX_CALLS) return true;
    const hadNone = this.job.attempt(name, 'cannot remove attributes that were not stored', () => {
      const present = xattrNames(path).filter((key) => !SYSTEM_LABELS.test(key));
      for (const key of present) if (!xattrs?.has(key)) removeXattr(path, key);
      return present.length === 0;
    });
    return hadNone ?? false;
  }

  /** A file is always new, so once one has inherited nothing from a folder, the next need not be asked. */
  private removeInherited(member: Member, path: string): void {
    const folder = member.type === 'file' ? parentOf(path) : undefined;
    if (folder !== undefined && folder === this.folderThatPassesNothing) return;
    if (this.removeOtherXattrs(member, path)) this.folderThatPassesNothing = folder;
  }

  /** Says whether the object may keep its set-id bits, which would otherwise lend it another user's rights. */
  private giveOwner(member: Member, path: string, fd: number | undefined): boolean {
    if (this.options.sameOwner ?? this.isRoot) {
      return this.job.succeeds(member.name, 'cannot set its owner', () => this.setOwner(member, path, fd));
    }
    if (!this.rules.exact) return true;
    const [uid] = this.ownerOf(member);
    return uid === process.geteuid?.();
  }

  private setMode({ type }: Member, mode: number, path: string, fd: number | undefined): void {
    if (fd === undefined) return chmodSync(fsPath(path), mode);
    // Where the stored special bits do not count, a folder keeps its own, such as an inherited set-group-id.
    const keepsOwnBits = type === 'directory' && (this.modeMask & SPECIAL_BITS) === 0;
    this.calls.setMode(fd, keepsOwnBits ? mode | (fstatSync(fd).mode & SPECIAL_BITS) : mode);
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
