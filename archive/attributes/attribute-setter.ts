import { ignoring, reasonOf } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import { loadOwners, type Owners } from '../system/accounts.js';
import { cString, HAS_LINUX_CALLS, removeXattr, writeXattr, type FdOrPath } from '../system/file-calls.js';
import type { Member } from '../tar/member.js';
import { encodeAcl, isOnlyMode, modeOfAcl, parseAcl, type AclEntry } from './acl.js';
import {
  ACCESS_ACL,
  chosenAttributes,
  DEFAULT_ACL,
  isAcl,
  SELINUX_LABEL,
  takesAttribute,
  type AttributeOptions,
} from './choice.js';
import { hasAcl, modeWithoutStoredAcl } from './narrowing.js';

/** An ACL changes the mode, which may then forbid the other attributes. */
function withAclsLast(xattrs: Map<string, Buffer>): [string, Buffer][] {
  return [...xattrs].sort(([a], [b]) => Number(isAcl(a)) - Number(isAcl(b)));
}

/** Sets a restored object's extended attributes, ACLs and SELinux label. */
export class AttributeSetter {
  private readonly restoresAcls: boolean;
  /** Whether a member without an ACL is known to have had none. An archive with no ACL at all may just omit them. */
  private knowsAcls: boolean;
  private owners: Owners | undefined;

  /** `hint` ends the message for an attribute that cannot be set. */
  constructor(
    private readonly options: AttributeOptions & { numericOwner?: boolean },
    private readonly reporter: Reporter,
    private readonly hint: string,
  ) {
    this.restoresAcls = takesAttribute(ACCESS_ACL, options);
    this.knowsAcls = Boolean(options.acls || options.xattrs);
  }

  /**
   * Notes whether the archive has ACLs. A folder's attributes are set last, so call this before restoring its files.
   */
  noteAcls({ acls, xattrs }: Member): void {
    this.knowsAcls ||= acls !== undefined || [...(xattrs?.keys() ?? [])].some(isAcl);
  }

  hasNothingToDo({ xattrs, acls, selinuxLabel }: Member): boolean {
    return !xattrs && !acls && !selinuxLabel && !this.knowsAcls;
  }

  /** Returns the mode that matches the attributes: bsdtar stores the group's own rights where Linux keeps the mask. */
  apply(member: Member, subject: FdOrPath): number {
    const { name, type, mode } = member;
    if (this.hasNothingToDo(member)) return mode;
    const xattrs = chosenAttributes(member.xattrs, this.options);
    const rights = this.restoresAcls && type !== 'symlink' ? this.prepareAcls(member, subject, xattrs) : undefined;
    let isAclSet = false;
    for (const [key, value] of withAclsLast(xattrs)) {
      const what = `cannot set its attribute ${key}${this.hint}`;
      const isSet = this.reporter.tryRun(name, what, () => writeXattr(subject, key, value));
      if (key === ACCESS_ACL) isAclSet = isSet;
    }
    if (!xattrs.has(SELINUX_LABEL)) this.setLabel(member, subject);
    if (!isAclSet) return this.modeWithoutAcl(member);
    return rights === undefined ? mode : (mode & ~0o777) | rights;
  }

  private modeWithoutAcl(member: Member): number {
    const mode = hasAcl(member) ? modeWithoutStoredAcl(member) : member.mode;
    if (mode !== member.mode) {
      this.reporter.noticeOnce('where an ACL is not restored, the mode is narrowed so that nobody gains access');
    }
    return mode;
  }

  /** Adds the ACLs stored as text to `xattrs`, and removes any other from the object. Returns the ACL's mode bits. */
  private prepareAcls(member: Member, subject: FdOrPath, xattrs: Map<string, Buffer>): number | undefined {
    this.noteAcls(member);
    const access = this.entriesIn(member.acls?.access, member.name, xattrs.has(ACCESS_ACL));
    if (access && !isOnlyMode(access)) xattrs.set(ACCESS_ACL, encodeAcl(access));
    const isFolder = member.type === 'directory';
    const inherited = isFolder ? this.entriesIn(member.acls?.default, member.name, xattrs.has(DEFAULT_ACL)) : undefined;
    if (inherited) xattrs.set(DEFAULT_ACL, encodeAcl(inherited));
    for (const key of isFolder ? [ACCESS_ACL, DEFAULT_ACL] : [ACCESS_ACL]) {
      if (this.knowsAcls && !xattrs.has(key)) this.removeAcl(member.name, subject, key);
    }
    return access && xattrs.has(ACCESS_ACL) ? modeOfAcl(access) : undefined;
  }

  /** Parses an ACL's text. Returns undefined if there is none, or if the binary form beside it is to be used. */
  private entriesIn(text: string | undefined, name: string, hasBytes: boolean): AclEntry[] | undefined {
    const { acls, numericOwner: byNumber = false } = this.options;
    if (!text?.trim() || (hasBytes && (!acls || byNumber))) return undefined;
    try {
      this.owners ??= loadOwners();
      return parseAcl(text, this.owners, { byNumber });
    } catch (error) {
      if (!hasBytes) this.reporter.reportError(name, 'cannot set its ACL (--no-acls leaves it out)', error);
      return undefined;
    }
  }

  private removeAcl(name: string, subject: FdOrPath, key: string): void {
    if (!HAS_LINUX_CALLS) return;
    this.reporter.tryGet(name, 'cannot remove an ACL that was not stored', () =>
      ignoring(['ENODATA', 'ENOTSUP'], () => removeXattr(subject, key)),
    );
  }

  private setLabel({ name, selinuxLabel }: Member, subject: FdOrPath): void {
    if (!selinuxLabel || !takesAttribute(SELINUX_LABEL, this.options)) return;
    try {
      writeXattr(subject, SELINUX_LABEL, cString(selinuxLabel));
    } catch (error) {
      const what = 'cannot set its SELinux label (--no-selinux leaves it out)';
      // Archives with labels are often unpacked where there is no SELinux.
      if (this.options.selinux) this.reporter.reportError(name, what, error);
      else this.reporter.warnIfEnabled('xattr-write', `${name}: ${what}: ${reasonOf(error)}`);
    }
  }
}
