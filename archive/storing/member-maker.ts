// Makes the member that stands for an entry of the tree.
import { aclText, decodeAcl } from '../attributes/acl.js';
import {
  ACCESS_ACL,
  chosenAttributes,
  DEFAULT_ACL,
  SELINUX_LABEL,
  type AttributeOptions,
} from '../attributes/choice.js';
import { storeWithoutAcl } from '../attributes/narrowing.js';
import { paxRulesOf, type PaxOptions, type PaxRules } from '../pax-options/rules.js';
import { keepsAcl } from '../pax-options/writing.js';
import { StoredListings } from '../renaming/stored-listings.js';
import { transformFor, type NameKind, type NameTransform, type TransformOptions } from '../renaming/transform.js';
import type { Reporter } from '../reporter.js';
import { loadOwners, type Owners } from '../system/accounts.js';
import { splitDevice } from '../system/file-calls.js';
import { childOf, typeOf, type FileStats } from '../system/paths.js';
import { readWholeText } from '../tar/block.js';
import type { Member } from '../tar/member.js';
import type { TreeEntry } from '../walking/entry-reader.js';
import type { Found } from '../walking/found.js';
import { overridesFor, type OverrideOptions } from './overrides.js';

export interface MemberOptions extends AttributeOptions, OverrideOptions, TransformOptions, PaxOptions {}

/** Adds to the member those of the file's attributes that the options choose. */
function addAttributes(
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

export class MemberMaker {
  private readonly owners: Owners | undefined;
  private readonly override: ((member: Member) => void) | undefined;
  private readonly transform: NameTransform | undefined;
  private readonly paxRules: PaxRules | undefined;
  private readonly listings: StoredListings | undefined;

  constructor(
    private readonly options: MemberOptions,
    private readonly reporter: Reporter,
    hasListings = false,
  ) {
    this.owners = options.numericOwner ? undefined : loadOwners();
    this.override = overridesFor(options);
    this.transform = transformFor(options);
    this.paxRules = paxRulesOf(options);
    this.listings = hasListings && this.transform ? new StoredListings(this.transform, reporter) : undefined;
  }

  storedName(name: string, kind: NameKind = 'member'): string {
    return this.transform ? this.transform(name, kind) : name;
  }

  /** Returns the listing that a folder is stored with. Throws if a transform cannot be squared with the listings. */
  listingFor({ name, listing }: Found): string[] | undefined {
    if (!this.listings) return listing;
    this.listings.noteMember(name, this.storedName(name));
    return listing && this.listings.add(name, listing);
  }

  memberFor({ found, linkTarget, xattrs, acl, flags, extents }: TreeEntry, listing = found.listing): Member {
    const { name, stats } = found;
    const member = this.plainMember(name, stats);
    const { type } = member;
    if (listing) member.listing = listing;
    if (linkTarget !== undefined) member.linkTarget = this.storedName(linkTarget, 'symlink');
    if (type === 'character-device' || type === 'block-device') member.device = splitDevice(stats.rdev);
    if (extents) member.extents = extents;
    if (flags) member.flags = flags;
    if (xattrs) addAttributes(member, xattrs, this.options, this.owners);
    if (acl && !keepsAcl(member, this.paxRules)) storeWithoutAcl(member, acl, this.reporter);
    this.override?.(member);
    return member;
  }

  /** `like` is the member that the name would have if it came first. */
  hardLink(like: Member, firstName: string): Member {
    const { name, mode, uid, gid, user, group, mtime, flags } = like;
    const linkTarget = this.storedName(firstName, 'hardlink');
    return { name, type: 'hardlink', size: 0, mode, uid, gid, user, group, mtime, linkTarget, ...(flags && { flags }) };
  }

  /** Makes a link from a name's status alone. A hard link's own mode is never restored. */
  unreadLink(name: string, stats: FileStats, firstName: string): Member {
    const member = this.plainMember(name, stats);
    this.override?.(member);
    return this.hardLink(member, firstName);
  }

  private plainMember(name: string, stats: FileStats): Member {
    const type = typeOf(stats);
    const uid = Number(stats.uid);
    const gid = Number(stats.gid);
    const storedName = this.storedName(name);
    return {
      name: type === 'directory' ? childOf(storedName, '') : storedName,
      type,
      size: type === 'file' ? Number(stats.size) : 0,
      mode: Number(stats.mode) & 0o7777,
      uid,
      gid,
      user: this.owners?.users.nameOf(uid) ?? '',
      group: this.owners?.groups.nameOf(gid) ?? '',
      mtime: stats.mtimeNs,
    };
  }
}
