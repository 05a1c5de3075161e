import { matchesPattern } from '../../shared/text/wildcards.js';

export const ACCESS_ACL = 'system.posix_acl_access';
export const DEFAULT_ACL = 'system.posix_acl_default';
export const SELINUX_LABEL = 'security.selinux';

/** Only pax can store attributes. By default it stores them all, and all that an archive contains are restored. */
export interface AttributeOptions {
  /** With false, extended attributes are left out, and so are ACLs and labels unless they are asked for. */
  xattrs?: boolean;
  /** Shell patterns. Only the attributes whose names match one are taken. */
  xattrsInclude?: string[];
  xattrsExclude?: string[];
  /** With true, ACLs are also stored as the text that GNU tar and bsdtar read, and none is inherited in a restore. */
  acls?: boolean;
  /** With true, SELinux labels are also stored as GNU tar reads them. */
  selinux?: boolean;
}

export function isAcl(key: string): boolean {
  return key === ACCESS_ACL || key === DEFAULT_ACL;
}

export function takesAttribute(key: string, options: AttributeOptions): boolean {
  const { xattrs, acls, selinux, xattrsInclude = [], xattrsExclude = [] } = options;
  if (isAcl(key) && acls !== undefined) return acls;
  if (key === SELINUX_LABEL && selinux !== undefined) return selinux;
  const matches = (pattern: string): boolean => matchesPattern(pattern, key);
  const isIncluded = xattrsInclude.length === 0 || xattrsInclude.some(matches);
  return xattrs !== false && isIncluded && !xattrsExclude.some(matches);
}

export function chosenAttributes(all: Map<string, Buffer> | undefined, options: AttributeOptions): Map<string, Buffer> {
  return new Map([...(all ?? [])].filter(([key]) => takesAttribute(key, options)));
}

export function asksForAttributes({ xattrs, acls, selinux }: AttributeOptions): boolean {
  return Boolean(xattrs || acls || selinux);
}
