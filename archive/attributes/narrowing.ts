// With an ACL, a mode's group bits are the ACL's mask. Without the ACL they would become the rights of the whole group.
import { ignoring } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import type { Subject } from '../system/file-calls.js';
import { quickCalls } from '../system/quick-calls.js';
import type { Member } from '../tar/member.js';
import { decodeAcl, isOnlyMode, parseAclRights, TAG, type AclEntry } from './acl.js';
import { ACCESS_ACL } from './choice.js';

type Owned = Pick<Member, 'type' | 'mode' | 'uid' | 'gid'>;

const GROUP_BITS = 0o070;
const OTHER_BITS = 0o007;
const ALL_RIGHTS = 7;

function narrowed({ mode, uid, gid }: Owned, entries: AclEntry[]): number {
  if (isOnlyMode(entries)) return mode;
  const mask = entries.find(({ tag }) => tag === TAG.mask)?.rights ?? ALL_RIGHTS;
  // Linux does not look at an ACL whose mask is empty.
  if (mask === 0) return mode & ~GROUP_BITS;
  let group = mask;
  let other = ALL_RIGHTS;
  for (const { tag, rights, id } of entries) {
    // A named user may be in the owning group or not. A named group takes nothing from those who are.
    const isOtherUser = tag === TAG.user && id !== uid;
    const isOtherGroup = tag === TAG.group && id !== gid;
    if (isOtherUser || tag === TAG.owningGroup) group &= rights;
    if (isOtherUser || isOtherGroup) other &= rights & mask;
  }
  return mode & (~(GROUP_BITS | OTHER_BITS) | (group << 3) | other);
}

/** The widest mode that gives nobody more than the mode did with the ACL, which is given as Linux keeps it. */
export function modeWithoutAcl(file: Owned, acl: Buffer): number {
  return narrowed(file, decodeAcl(acl));
}

/** Undefined if the file has none that counts. It is asked of every file, so it has to be cheap. */
export function aclOfFile(
  { type, mode }: Pick<Member, 'type' | 'mode'>,
  subject: Subject,
  options: { dereference?: boolean },
): Buffer | undefined {
  if ((mode & GROUP_BITS) === 0 || type === 'symlink') return undefined;
  return quickCalls().xattr(subject, ACCESS_ACL, options.dereference ?? false);
}

export function storeWithoutAcl(member: Member, acl: Buffer, reporter: Reporter): void {
  member.mode = modeWithoutAcl(member, acl);
  reporter.notice(
    'ACLs are not stored, so the modes of files that have one are narrowed until nobody gains access; the pax format can keep them',
  );
}

export function hasAcl({ xattrs, acls }: Member): boolean {
  return xattrs?.has(ACCESS_ACL) === true || Boolean(acls?.access?.trim());
}

/** For a member that has an ACL. One that cannot be understood may shut out anybody but the owner. */
export function modeWithoutStoredAcl(member: Member): number {
  const bytes = member.xattrs?.get(ACCESS_ACL);
  if (bytes) return modeWithoutAcl(member, bytes);
  const entries = ignoring(['ERR_FORMAT'], () => parseAclRights(member.acls?.access ?? ''));
  return entries ? narrowed(member, entries) : member.mode & ~(GROUP_BITS | OTHER_BITS);
}
