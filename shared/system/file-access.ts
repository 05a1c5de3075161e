// Copies a file's owner, mode and ACL. It works on descriptors, since a name could be swapped for a link meanwhile.
import { fchmodSync, fchownSync, fstatSync, type Stats } from 'node:fs';
import { decodeName, encodeName } from '../text/names.js';
import { KIB } from '../text/sizes.js';
import { ignoring } from './errors.js';
import { systemCall } from './libc.js';

const flistxattr = systemCall('long flistxattr(int, void *, size_t)');
const fgetxattr = systemCall('long fgetxattr(int, const void *, void *, size_t)');
const fsetxattr = systemCall('int fsetxattr(int, const void *, const void *, size_t, int)');
const fremovexattr = systemCall('int fremovexattr(int, const void *)');

const ACCESS_ACL = 'system.posix_acl_access';
/** A write removes capabilities, as it does the set-ID bits, so new content must not inherit them. */
const CAPABILITIES = 'security.capability';
/** The kernel's limit on a value, and on a list of names. */
const XATTR_BYTES = 64 * KIB;

function copyXattrs(original: number, draft: number): void {
  const space = Buffer.allocUnsafe(XATTR_BYTES);
  // The folder may have given the draft an ACL.
  ignoring(['ENODATA', 'ENOTSUP'], () => fremovexattr(draft, encodeName(`${ACCESS_ACL}\0`)));
  const length = ignoring(['ENOTSUP'], () => flistxattr(original, space, space.length)) ?? 0;
  for (const key of decodeName(space.subarray(0, length)).split('\0')) {
    if (key === '' || key === CAPABILITIES) continue;
    const name = encodeName(`${key}\0`);
    // Without its ACL the mode would give the mask's rights to the group. The others may be the system's to set.
    const ignoredCodes = key === ACCESS_ACL ? [] : ['EPERM', 'EACCES', 'ENOTSUP'];
    ignoring(ignoredCodes, () => fsetxattr(draft, name, space, fgetxattr(original, name, space, space.length), 0));
  }
}

/** Only root can give a file away, but a member of the group can still keep that. */
function copyOwner({ uid, gid }: Stats, draft: number): void {
  ignoring(['EPERM', 'EINVAL'], () => fchownSync(draft, -1, gid));
  ignoring(['EPERM', 'EINVAL'], () => fchownSync(draft, uid, -1));
}

/** Copies the original's owner, attributes and mode to the draft that will replace it, so that nobody gains access. */
export function passOnAccess(original: number, draft: number): void {
  const stats = fstatSync(original);
  copyOwner(stats, draft);
  if (process.platform === 'linux') copyXattrs(original, draft);
  // Another group gets no more than everybody had.
  const groupBits = fstatSync(draft).gid === stats.gid ? 0o070 : (stats.mode & 0o007) << 3;
  fchmodSync(draft, stats.mode & (0o707 | groupBits));
}
