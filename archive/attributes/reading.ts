import type { Owners } from '../system/accounts.js';
import { readXattrs } from '../system/file-calls.js';
import { readWholeText } from '../tar/block.js';
import type { Member } from '../tar/member.js';
import { aclText, decodeAcl } from './acl.js';
import { ACCESS_ACL, chosenAttributes, DEFAULT_ACL, SELINUX_LABEL, type AttributeOptions } from './choice.js';

/** Gives the member those attributes of the file that the options choose. */
export function addAttributes(
  member: Member,
  path: string,
  options: AttributeOptions & { dereference?: boolean },
  owners: Owners | undefined,
): void {
  const all = readXattrs(path, options);
  if (!all) return;
  const xattrs = chosenAttributes(all, options);
  if (xattrs.size > 0) member.xattrs = xattrs;
  const textOf = (key: string): string | undefined => {
    const bytes = xattrs.get(key);
    return bytes && aclText(decodeAcl(bytes), owners);
  };
  if (options.acls) member.acls = { access: textOf(ACCESS_ACL), default: textOf(DEFAULT_ACL) };
  const label = xattrs.get(SELINUX_LABEL);
  if (options.selinux && label) member.selinuxLabel = readWholeText(label);
}
