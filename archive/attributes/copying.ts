import { chmodSync, chownSync, statSync } from 'node:fs';
import { ignoring } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import { HAS_LINUX_CALLS, readXattrs, removeXattr, writeXattr } from '../system/file-calls.js';
import { ACCESS_ACL, isAcl } from './choice.js';

function copyXattrs(original: string, draft: string): void {
  ignoring(['ENODATA', 'ENOTSUP'], () => removeXattr(draft, ACCESS_ACL));
  for (const [key, value] of readXattrs(original, {}) ?? []) {
    // Without its ACL the mode would give the mask's rights to the group. The others may be the system's to set.
    ignoring(isAcl(key) ? [] : ['EPERM', 'EACCES', 'ENOTSUP'], () => writeXattr(draft, key, value));
  }
}

/** Gives a file that is to replace another that one's owner, attributes and mode, so that nobody gains access. */
export function copyAccess(original: string, draft: string): void {
  const { mode, uid, gid } = statSync(fsPath(original));
  ignoring(['EPERM'], () => chownSync(fsPath(draft), uid, gid));
  if (HAS_LINUX_CALLS) copyXattrs(original, draft);
  chmodSync(fsPath(draft), mode);
}
