// The pax records in which GNU tar, bsdtar and star keep ACLs, SELinux labels and file flags.
import { readWholeText } from './block.js';
import { FLAGS_RECORD, flagsText, parseFlags } from './flag-names.js';
import type { Member } from './member.js';
import type { PaxSource } from './pax.js';

const ACCESS_ACL = 'SCHILY.acl.access';
const DEFAULT_ACL = 'SCHILY.acl.default';
const SELINUX_LABEL = 'RHT.security.selinux';

export function accessRecordsOf({ acls, selinuxLabel, flags }: Member): PaxSource {
  const records: PaxSource = [];
  if (acls?.access) records.push([ACCESS_ACL, acls.access]);
  if (acls?.default) records.push([DEFAULT_ACL, acls.default]);
  if (selinuxLabel) records.push([SELINUX_LABEL, selinuxLabel]);
  if (flags) records.push([FLAGS_RECORD, flagsText(flags)]);
  return records;
}

/** Does nothing for a record of another kind. */
export function applyAccessRecord(member: Member, key: string, value: Buffer): void {
  if (key === ACCESS_ACL) member.acls = { ...member.acls, access: readWholeText(value) };
  if (key === DEFAULT_ACL) member.acls = { ...member.acls, default: readWholeText(value) };
  if (key === SELINUX_LABEL) member.selinuxLabel = readWholeText(value);
  if (key === FLAGS_RECORD) member.flags = parseFlags(readWholeText(value));
}
