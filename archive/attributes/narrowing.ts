// With an ACL, a mode's group bits are the ACL's mask. Without the ACL they would become the rights of the whole group.
import { ignoring } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import type { FdOrPath } from '../system/file-calls.js';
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
    // A named user may or may not be in the owning group. A named group takes no rights from that group's members.
    const isOtherUser = tag === TAG.user && id !== uid;
    const isOtherGroup = tag === TAG.group && id !== gid;
    if (isOtherUser || tag === TAG.owningGroup) group &= rights;
    if (isOtherUser || isOtherGroup) other &= rights & mask;
  }
  return mode & (~(GROUP_BITS | OTHER_BITS) | (group << 3) | other);
}

/** Returns the widest mode that grants nobody more than the ACL did. `acl` is in Linux's binary form. */
export function modeWithoutAcl(file: Owned, acl: Buffer): number {
  return narrowed(file, decodeAcl(acl));
}

/** Returns the file's access ACL, if it has an effective one. Called for every file, so it must be cheap. */
export function aclOfFile(
  { type, mode }: Pick<Member, 'type' | 'mode'>,
  subject: FdOrPath,
  options: { dereference?: boolean },
): Buffer | undefined {
  if ((mode & GROUP_BITS) === 0 || type === 'symlink') return undefined;
  return quickCalls().xattr(subject, ACCESS_ACL, options.dereference ?? false);
}

export function storeWithoutAcl(member: Member, acl: Buffer, reporter: Reporter): void {
  member.mode = modeWithoutAcl(member, acl);
  reporter.noticeOnce(
    'ACLs are not stored, so the modes of files that have one are narrowed until nobody gains access; the pax format can keep them',
  );
}

export function hasAcl({ xattrs, acls }: Member): boolean {
  return xattrs?.has(ACCESS_ACL) === true || Boolean(acls?.access?.trim());
}

/** Narrows the mode of a member that has an ACL. An ACL that cannot be parsed might deny anybody but the owner. */
export function modeWithoutStoredAcl(member: Member): number {
  const bytes = member.xattrs?.get(ACCESS_ACL);
  if (bytes) return modeWithoutAcl(member, bytes);
  const entries = ignoring(['ERR_FORMAT'], () => parseAclRights(member.acls?.access ?? ''));
  return entries ? narrowed(member, entries) : member.mode & ~(GROUP_BITS | OTHER_BITS);
}
