import { chmodSync, fstatSync, lchownSync, lutimesSync } from 'node:fs';
import { attempt, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import type { AttributeOptions } from '../attributes/choice.js';
import { AttributeSetter } from '../attributes/attribute-setter.js';
import type { Reporter } from '../reporter.js';
import { loadOwners, type Owners } from '../system/accounts.js';
import { HAS_LINUX_CALLS, removeXattr, setExactTime, xattrNames, type FdOrPath } from '../system/file-calls.js';
import { parentOf } from '../system/paths.js';
import { setModeOnThread, setOwnerOnThread } from '../system/thread-calls.js';
import { nodeTime, quickCalls } from '../system/quick-calls.js';
import type { Member } from '../tar/member.js';

export interface MetadataOptions extends AttributeOptions {
  /** Sets modes exactly, with no umask. True by default for root. */
  preservePermissions?: boolean;
  /** Uses the stored ids, and ignores the names of users and groups. */
  numericOwner?: boolean;
  /** Whether files get their stored owners, as they do by default for root. */
  sameOwner?: boolean;
  /** Leaves files with the time of the restore. */
  touch?: boolean;
}

export interface MetadataRules {
  /** Leaves an object with the stored mode and attributes and no others, whatever it had or has inherited. */
  exact?: boolean;
  /** Lets nobody gain access where we cannot give an object its owner or its group. */
  ofBackup?: boolean;
  /** Sets nothing, so that a file stays ours and private. */
  asOurOwn?: boolean;
}

/** A call that failed on a thread, to be reported in archive order. */
export interface Failure {
  what: string;
  error: unknown;
}

const CANNOT = { owner: 'cannot set its owner', mode: 'cannot set its mode', time: 'cannot set its time' };
const MAX_ID = 2 ** 32 - 2;
/** The system sets these attributes on every file, and lets nobody remove them. */
const SYSTEM_LABELS = /^(security\.(selinux|SMACK64.*|ima|evm)|system\.(?!posix_acl_).*)$/;

const SPECIAL_BITS = 0o7000;
const ALL_BITS = 0o7777;
const WITHOUT_SET_ID = 0o1777;
const SAME_OWNER = -1;

/** Sets a restored object's owner, mode, attributes and time. */
export class MetadataSetter {
  readonly attributes: AttributeSetter;
  private readonly isRoot = process.geteuid?.() === 0;
  private readonly owners: Owners | undefined;
  private readonly setsOwners: boolean;
  private readonly modeMask: number;
  private readonly calls = quickCalls();
  private folderThatPassesNothing: string | undefined;

  constructor(
    private readonly options: MetadataOptions,
    private readonly reporter: Reporter,
    private readonly rules: MetadataRules = {},
  ) {
    this.owners = options.numericOwner ? undefined : loadOwners();
    this.setsOwners = options.sameOwner ?? this.isRoot;
    const keepsMode = rules.exact ?? options.preservePermissions ?? this.isRoot;
    // An ACL is the whole of a file's rights, so no umask applies to it.
    const umask = options.acls ? 0 : process.umask();
    this.modeMask = keepsMode ? 0o7777 : 0o777 & ~umask;
    this.attributes = new AttributeSetter(options, reporter, rules.exact ? '' : ' (--no-xattrs leaves them out)');
  }

  ownerOf(member: Member): [uid: number, gid: number] {
    return [this.owners?.users.idOf(member.user) ?? member.uid, this.owners?.groups.idOf(member.group) ?? member.gid];
  }

  /** The order matters: a change of owner clears set-id bits and capabilities, and a mode may forbid attributes. */
  apply(member: Member, path: string, subject: FdOrPath): void {
    if (this.rules.asOurOwn) return;
    const { reporter } = this;
    const { name } = member;
    const allowed = this.applyOwner(member, subject);
    const mode = this.applyAttributes(member, path, subject) & allowed;
    if (member.type !== 'symlink') reporter.tryGet(name, CANNOT.mode, () => this.setMode(member, mode, subject));
    if (!this.options.touch) reporter.tryGet(name, CANNOT.time, () => this.setTime(member.mtime, subject));
  }

  /** Like `apply`, for an open file. Attributes are set at once, and so is the owner of a file that has any. */
  async applyOnThreads(member: Member, path: string, fd: number, failures: Failure[]): Promise<void> {
    if (this.rules.asOurOwn) return;
    const succeeds = (what: string, call: Promise<unknown>): Promise<boolean> =>
      call.then(
        () => true,
        (error: unknown) => {
          failures.push({ what, error });
          return false;
        },
      );
    const [uid, gid] = this.ownerOf(member);
    const isOwnedLater = this.setsOwners && this.attributes.hasNothingToDo(member) && Math.max(uid, gid) <= MAX_ID;
    const allowed = isOwnedLater ? ALL_BITS : this.applyOwner(member, fd);
    let mode = this.applyAttributes(member, path, fd) & allowed;
    if (isOwnedLater && !(await succeeds(CANNOT.owner, setOwnerOnThread(fd, uid, gid)))) mode &= WITHOUT_SET_ID;
    await succeeds(CANNOT.mode, setModeOnThread(fd, mode));
    if (!this.options.touch) await succeeds(CANNOT.time, this.calls.setTimeOnThread(fd, member.mtime));
  }

  /** Removes the attributes that the member lacks. Returns whether the object had none at all. */
  removeOtherXattrs({ name, xattrs }: Pick<Member, 'name' | 'xattrs'>, subject: FdOrPath): boolean {
    if (!HAS_LINUX_CALLS) return true;
    const hadNone = this.reporter.tryGet(name, 'cannot remove attributes that were not stored', () => {
      const present = xattrNames(subject).filter((key) => !SYSTEM_LABELS.test(key));
      for (const key of present) if (!xattrs?.has(key)) removeXattr(subject, key);
      return present.length === 0;
    });
    return hadNone ?? false;
  }

  /** Returns the mode that matches the attributes. */
  private applyAttributes(member: Member, path: string, subject: FdOrPath): number {
    if (this.rules.exact) this.removeInherited(member, path, subject);
    return this.attributes.apply(member, subject) & this.modeMask;
  }

  /** A file is always new, so once one has inherited nothing from a folder, the next need not be asked. */
  private removeInherited(member: Member, path: string, subject: FdOrPath): void {
    const folder = member.type === 'file' ? parentOf(path) : undefined;
    if (folder !== undefined && folder === this.folderThatPassesNothing) return;
    if (this.removeOtherXattrs(member, subject)) this.folderThatPassesNothing = folder;
  }

  /** Returns the mode bits that the object may keep. With the wrong owner, set-id bits would grant another's rights. */
  private applyOwner(member: Member, subject: FdOrPath): number {
    const [uid, gid] = this.ownerOf(member);
    if (this.setsOwners) {
      const isOwned = this.reporter.tryRun(member.name, CANNOT.owner, () => this.setOwner(uid, gid, subject));
      return isOwned ? ALL_BITS : WITHOUT_SET_ID;
    }
    if (!this.rules.ofBackup) return ALL_BITS;
    if (this.takesGroup(gid, subject)) return uid === process.geteuid?.() ? ALL_BITS : WITHOUT_SET_ID;
    // Our own group must not get the rights of the stored one.
    const forAll = member.mode & (member.mode >> 3) & 0o7;
    return (uid === process.geteuid?.() ? 0o5700 : 0o1700) | (forAll << 3) | forAll;
  }

  private takesGroup(gid: number, subject: FdOrPath): boolean {
    const setGroup = (): boolean => {
      this.setOwner(SAME_OWNER, gid, subject);
      return true;
    };
    return attempt(setGroup) ?? false;
  }

  private setMode({ type }: Member, mode: number, subject: FdOrPath): void {
    if (typeof subject === 'string') return chmodSync(fsPath(subject), mode);
    // Where the stored special bits do not count, a folder keeps its own, such as an inherited set-group-id.
    const keepsOwnBits = type === 'directory' && (this.modeMask & SPECIAL_BITS) === 0;
    this.calls.setMode(subject, keepsOwnBits ? mode | (fstatSync(subject).mode & SPECIAL_BITS) : mode);
  }

  private setOwner(uid: number, gid: number, subject: FdOrPath): void {
    if (uid > MAX_ID || gid > MAX_ID) throw new TapeError('EINVAL', `this system has no user ${uid} and group ${gid}`);
    if (typeof subject === 'string') lchownSync(fsPath(subject), uid, gid);
    else this.calls.setOwner(subject, uid >>> 0, gid);
  }

  private setTime(mtime: bigint, subject: FdOrPath): void {
    if (typeof subject === 'number') this.calls.setTime(subject, mtime);
    else if (HAS_LINUX_CALLS) setExactTime(subject, mtime);
    else lutimesSync(fsPath(subject), new Date(), nodeTime(mtime));
  }
}
