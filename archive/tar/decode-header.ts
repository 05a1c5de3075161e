import { decodeName } from '../../shared/text/names.js';
import { applyAccessRecord } from './access-records.js';
import * as layout from './block.js';
import { badHeader, readNumber, readText, typeFlagOf } from './block.js';
import type { ArchiveFormat, Member } from './member.js';
import { isOldStar, OLD_STAR_OWNERS, oldStarDevice } from './old-star.js';
import { tolerate, type Flaw } from './pax-flaws.js';
import { decodePaxTime, paxNumber, xattrsIn, type PaxRecords } from './pax.js';
import { FLAG, typeForFlag } from './type-flags.js';

/** "usta", with which both kinds of magic begin. */
const MAGIC_START = 0x75737461;

/** What earlier headers have said about the member that follows them. */
export interface Extensions {
  longName?: string;
  longLink?: string;
  pax?: PaxRecords;
}

/** `unknown` is v7, or one of GNU's label and continuation headers. */
export function formatOf(block: Buffer): ArchiveFormat | 'unknown' {
  if (block.readUInt32BE(layout.MAGIC[0]) !== MAGIC_START) return 'unknown';
  return block[layout.MAGIC[0] + 5] === 0x20 ? 'gnu' : 'ustar';
}

export function decodeListing(bytes: Buffer): string[] {
  const entries = decodeName(bytes).split('\0');
  // A listing that is cut short would have files deleted.
  const end = entries.indexOf('');
  if (end < 0 || end === entries.length - 1) throw badHeader("its folder's listing has no end");
  return entries.slice(0, end);
}

function paxText(value: Buffer): string {
  if (value.includes(0)) throw badHeader('one of its names holds a NUL');
  return decodeName(value);
}

function applyPaxRecord(member: Member, key: string, value: Buffer): void {
  if (key === 'path') member.name = paxText(value);
  else if (key === 'linkpath') member.linkTarget = paxText(value);
  else if (key === 'uname') member.user = paxText(value);
  else if (key === 'gname') member.group = paxText(value);
  else if (key === 'size' || key === 'uid' || key === 'gid') member[key] = paxNumber(value, key);
  else if (key === 'mtime') member.mtime = decodePaxTime(value);
  else if (key === 'GNU.dumpdir') member.listing = decodeListing(value);
  else applyAccessRecord(member, key, value);
}

/** A reader that reports flaws also checks the times that no restore uses, as GNU tar does. */
function applyOrTolerate(member: Member, key: string, value: Buffer, flaws: Flaw[] | undefined): void {
  try {
    if (flaws && (key === 'atime' || key === 'ctime')) decodePaxTime(value);
    else applyPaxRecord(member, key, value);
  } catch (error) {
    tolerate(error, member, [key, value], flaws);
  }
}

function applyPax(member: Member, records: PaxRecords, flaws: Flaw[] | undefined): void {
  let sparseName: string | undefined;
  for (const [key, value] of records) {
    // An empty name of an owner takes the header's own away, so that the number counts.
    if (value.length === 0 && key !== 'uname' && key !== 'gname') continue;
    if (key === 'GNU.sparse.name') sparseName = paxText(value);
    else applyOrTolerate(member, key, value, flaws);
  }
  // bsdtar 3.6 cuts a long name short in its sparse record, and keeps it whole in `path`.
  const pathIsReal = !member.name.includes('GNUSparseFile.') && records.some(([key]) => key === 'path');
  if (sparseName !== undefined && !pathIsReal) member.name = sparseName;
  const xattrs = xattrsIn(records);
  if (xattrs) member.xattrs = xattrs;
}

function nameIn(block: Buffer, format: ArchiveFormat | 'unknown'): string {
  const name = readText(block, layout.NAME);
  const prefix = format === 'ustar' || isOldStar(block) ? readText(block, layout.PREFIX) : '';
  return prefix ? `${prefix}/${name}` : name;
}

function ownerIn(block: Buffer, format: ArchiveFormat | 'unknown', kind: 'user' | 'group'): string {
  if (format !== 'unknown') return readText(block, kind === 'user' ? layout.USER : layout.GROUP);
  return isOldStar(block) ? readText(block, OLD_STAR_OWNERS[kind]) : '';
}

function deviceIn(block: Buffer): Member['device'] {
  if (isOldStar(block)) return oldStarDevice(block);
  return { major: readNumber(block, layout.MAJOR, 'device'), minor: readNumber(block, layout.MINOR, 'device') };
}

/** The fields that only some types of member have. */
function addFieldsOfType(member: Member, block: Buffer, longLink: string | undefined): void {
  const { type } = member;
  if (type === 'hardlink' || type === 'symlink') member.linkTarget = longLink ?? readText(block, layout.LINK);
  if (type === 'character-device' || type === 'block-device') member.device = deviceIn(block);
  if (type === 'continuation') member.continuedAt = readNumber(block, layout.CONTINUED_AT, 'offset');
}

/** `size` is still that of the data which follows the header: a sparse map or a listing is not yet taken from it. */
export function decodeHeader(block: Buffer, { longName, longLink, pax }: Extensions = {}, flaws?: Flaw[]): Member {
  const flag = typeFlagOf(block);
  const format = formatOf(block);
  const member: Member = {
    name: longName ?? nameIn(block, format),
    type: typeForFlag(flag),
    size: readNumber(block, layout.SIZE, 'size'),
    mode: readNumber(block, layout.MODE, 'mode') & 0o7777,
    uid: readNumber(block, layout.UID, 'uid'),
    gid: readNumber(block, layout.GID, 'gid'),
    user: ownerIn(block, format, 'user'),
    group: ownerIn(block, format, 'group'),
    mtime: layout.readTime(block),
  };
  addFieldsOfType(member, block, longLink);
  // Old tars put a size in these headers and no data after them.
  if (flag === FLAG.hardlink || flag === FLAG.directory) member.size = 0;
  if (pax) applyPax(member, pax, flaws);
  if (member.type === 'file' && member.name.endsWith('/')) member.type = 'directory';
  return member;
}
