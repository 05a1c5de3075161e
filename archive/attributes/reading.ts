import type { Owners } from '../system/accounts.js';
import { readWholeText } from '../tar/block.js';
import type { Member } from '../tar/member.js';
import { aclText, decodeAcl } from './acl.js';
import { ACCESS_ACL, chosenAttributes, DEFAULT_ACL, SELINUX_LABEL, type AttributeOptions } from './choice.js';

/** Adds to the member those of the file's attributes that the options choose. */
export function addAttributes(
  member: Member,
  all: Map<string, Buffer>,
  options: AttributeOptions,
  owners: Owners | undefined,
): void {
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
