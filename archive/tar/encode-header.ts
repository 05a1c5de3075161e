import { isUtf8 } from 'node:buffer';
import { TapeError } from '../../shared/system/errors.js';
import { encodeName } from '../../shared/text/names.js';
import { accessRecordsOf } from './access-records.js';
import * as layout from './block.js';
import { BLOCK, fitsOctal, padded, writeChecksum, writeNumber, type Field } from './block.js';
import { bareMember, dataSize, splitTime, type ArchiveFormat, type Member } from './member.js';
import { encodePax, encodePaxTime, xattrKey, type PaxSource } from './pax.js';
import { hidesName, leadingMapOf, sparseRecordsOf, type SparseVersion } from './pax-sparse.js';
import { withFinalExtent, writeSlots } from './sparse.js';
import { FLAG, flagForType } from './type-flags.js';

/** Changes a member's extended header before it is written. */
export interface PaxEditor {
  /** Throws `ERR_FORMAT` if the member cannot do without a record. */
  records(records: PaxSource, member: Member): PaxSource;
  header(block: Buffer, member: Member): void;
}

/** The choices that the pax format leaves. */
export interface PaxStyle {
  sparseVersion?: SparseVersion | undefined;
  editor?: PaxEditor | undefined;
}

const NAME_BYTES = layout.NAME[1];
const OWNER_BYTES = layout.USER[1] - 1;

function cannotStore(what: string, format: ArchiveFormat): TapeError {
  return new TapeError('ERR_FORMAT', `the ${format} format cannot hold ${what}; use --format=pax`);
}

/** Most names are short and ASCII, and copying those by hand saves a buffer for each. Returns whether it copied. */
function writeShortAscii(block: Buffer, field: Field, text: string): boolean {
  if (text.length > field[1]) return false;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 127) return false;
    block[field[0] + i] = code;
  }
  return true;
}

/** Cuts the text to the field. */
function writeText(block: Buffer, field: Field, text: string): void {
  if (!writeShortAscii(block, field, text)) encodeName(text).copy(block, field[0], 0, field[1]);
}

function isLonger(text: string, bytes: number): boolean {
  return text.length * 3 > bytes && encodeName(text).length > bytes;
}

/** A header without its checksum. Outside GNU's format, a number that does not fit is left to a pax record. */
function fillHeader(member: Member, flag: string, size: number, format: ArchiveFormat): Buffer {
  const block = Buffer.allocUnsafe(BLOCK).fill(0);
  const put = (field: Field, value: number): void =>
    writeNumber(block, field, format === 'gnu' || fitsOctal(value, field) ? value : 0);
  writeText(block, layout.NAME, member.name);
  put(layout.MODE, member.mode);
  put(layout.UID, member.uid);
  put(layout.GID, member.gid);
  put(layout.SIZE, size);
  const [seconds] = splitTime(member.mtime);
  if (format === 'gnu' && !fitsOctal(Number(seconds), layout.MTIME)) layout.writeBase256(block, layout.MTIME, seconds);
  else put(layout.MTIME, Number(seconds));
  block[layout.TYPE_AT] = flag.charCodeAt(0);
  writeText(block, layout.LINK, member.linkTarget ?? '');
  writeText(block, layout.MAGIC, format === 'gnu' ? layout.GNU_MAGIC : layout.POSIX_MAGIC);
  // A name that was cut could be someone else's. Without a name, the id is used.
  if (!isLonger(member.user, OWNER_BYTES)) writeText(block, layout.USER, member.user);
  if (!isLonger(member.group, OWNER_BYTES)) writeText(block, layout.GROUP, member.group);
  if (member.device) {
    writeNumber(block, layout.MAJOR, member.device.major);
    writeNumber(block, layout.MINOR, member.device.minor);
  }
  return block;
}

function withChecksum(block: Buffer): Buffer {
  writeChecksum(block);
  return block;
}

function withPadding(content: Buffer): Buffer {
  return Buffer.concat([content], padded(content.length));
}

/** Encodes an extension header and its content. */
function extensionHeader(name: string, flag: string, content: Buffer, format: ArchiveFormat): Buffer[] {
  if (content.length > layout.MAX_METADATA_BYTES) {
    throw new TapeError('ERR_FORMAT', 'its header would be over 64 MiB; leave it out or split it');
  }
  return [
    withChecksum(fillHeader({ ...bareMember(name, 'file'), mode: 0o644 }, flag, content.length, format)),
    withPadding(content),
  ];
}

export function encodeGlobalHeader(records: PaxSource): Buffer[] {
  return extensionHeader('GlobalHead', FLAG.paxGlobal, encodePax(records), 'pax');
}

function encodeListing(listing: string[]): Buffer {
  const bytes = encodeName(listing.length > 0 ? `${listing.join('\0')}\0\0` : '\0');
  if (bytes.length <= layout.MAX_METADATA_BYTES) return bytes;
  throw new TapeError('ERR_FORMAT', 'the names in this folder take over 64 MiB; split it, or make a plain archive');
}

function longText(flag: string, text: string): Buffer[] {
  return extensionHeader('././@LongLink', flag, encodeName(`${text}\0`), 'gnu');
}

/** The member's own header, and the listing or the rest of the sparse map that follows it. */
function encodeGnuHeader(member: Member): Buffer[] {
  const { type, extents, listing } = member;
  if (listing) {
    const content = encodeListing(listing);
    const header = fillHeader(member, FLAG.directoryWithListing, content.length, 'gnu');
    return [withChecksum(header), withPadding(content)];
  }
  if (extents) {
    const header = fillHeader(member, FLAG.sparseFile, dataSize(member), 'gnu');
    writeNumber(header, layout.REAL_SIZE, member.size);
    const extensions = writeSlots(header, withFinalExtent(extents, member.size));
    return [withChecksum(header), ...extensions];
  }
  const header = fillHeader(member, flagForType(type), member.size, 'gnu');
  if (type === 'continuation') writeNumber(header, layout.CONTINUED_AT, member.continuedAt ?? 0);
  return [withChecksum(header)];
}

function encodeGnu(member: Member): Buffer[] {
  const { name, linkTarget = '', type } = member;
  const longTexts: Buffer[] = [];
  if (isLonger(linkTarget, NAME_BYTES)) longTexts.push(...longText(FLAG.longLink, linkTarget));
  // GNU tar expects a continuation to be one block, with its name cut.
  if (isLonger(name, NAME_BYTES) && type !== 'continuation') longTexts.push(...longText(FLAG.longName, name));
  const blocks = encodeGnuHeader(member);
  return longTexts.length > 0 ? longTexts.concat(blocks) : blocks;
}

function oversizedNumbers(member: Member, size: number): PaxSource {
  const numbers = [
    ['uid', member.uid, layout.UID],
    ['gid', member.gid, layout.GID],
    ['size', size, layout.SIZE],
  ] as const;
  return numbers.filter(([, value, field]) => !fitsOctal(value, field)).map(([key, value]) => [key, value]);
}

/** Throws unless the member fits a format that cannot extend a field. */
function checkFitsOneBlock(member: Member, format: ArchiveFormat): void {
  const [oversized] = oversizedNumbers(member, member.size);
  if (oversized) throw cannotStore(`a ${oversized[0]} of ${String(oversized[1])}`, format);
  if (!fitsOctal(Number(splitTime(member.mtime)[0]), layout.MTIME)) {
    throw cannotStore('a date before 1970 or after 2242', format);
  }
  if (isLonger(member.linkTarget ?? '', NAME_BYTES)) throw cannotStore('a link target of over 100 bytes', format);
}

function encodeV7(member: Member): Buffer[] {
  const { type, name, device, size } = member;
  checkFitsOneBlock(member, 'v7');
  if (device || type === 'fifo') throw cannotStore('a device or a FIFO', 'v7');
  if (isLonger(name, NAME_BYTES - 1)) throw cannotStore('a name of over 99 bytes', 'v7');
  const header = fillHeader(member, type === 'file' ? FLAG.oldFile : flagForType(type), size, 'v7');
  // A v7 header ends with the link's target.
  header.fill(0, layout.MAGIC[0]);
  return [withChecksum(header)];
}

function encodeUstar(member: Member): Buffer[] {
  checkFitsOneBlock(member, 'ustar');
  const header = fillHeader(member, flagForType(member.type), member.size, 'ustar');
  if (isLonger(member.name, NAME_BYTES)) {
    const name = encodeName(member.name);
    const cut = name.lastIndexOf('/', Math.min(layout.PREFIX[1], name.length - 2));
    if (cut <= 0 || name.length - cut - 1 > NAME_BYTES) throw cannotStore('a name this long', 'ustar');
    name.copy(header, layout.PREFIX[0], 0, cut);
    header.fill(0, 0, NAME_BYTES);
    name.copy(header, 0, cut + 1);
  }
  return [withChecksum(header)];
}

/** Returns records for what does not fit the member's own header. `size` is that of the data after the header. */
function paxRecordsFor(member: Member, size: number, sparseVersion: SparseVersion): PaxSource {
  const { name, linkTarget = '', mtime } = member;
  const texts = [
    ['path', name, NAME_BYTES],
    ['linkpath', linkTarget, NAME_BYTES],
    ['uname', member.user, OWNER_BYTES],
    ['gname', member.group, OWNER_BYTES],
  ] as const;
  const long = texts.filter(
    ([key, text, bytes]) => isLonger(text, bytes) && !(key === 'path' && hidesName(member, sparseVersion)),
  );
  const records: PaxSource = [
    ...long.map(([key, text]): PaxSource[number] => [key, text]),
    ...sparseRecordsOf(member, sparseVersion),
  ];
  // Without this record, bsdtar refuses a name that is not UTF-8.
  if (records.some(([, text]) => !isUtf8(encodeName(String(text))))) records.unshift(['hdrcharset', 'BINARY']);
  records.push(...oversizedNumbers(member, size));
  const [seconds, nanoseconds] = splitTime(mtime);
  if (nanoseconds !== 0n || !fitsOctal(Number(seconds), layout.MTIME)) records.push(['mtime', encodePaxTime(mtime)]);
  if (member.listing) records.push(['GNU.dumpdir', encodeListing(member.listing)]);
  for (const [key, value] of member.xattrs ?? []) records.push([xattrKey(key), value]);
  records.push(...accessRecordsOf(member));
  return records;
}

function encodeWithPax(member: Member, alwaysExtended: boolean, { sparseVersion = '1.0', editor }: PaxStyle): Buffer[] {
  const map = leadingMapOf(member, sparseVersion);
  const size = dataSize(member) + (map?.length ?? 0);
  const own = paxRecordsFor(member, size, sparseVersion);
  const records = editor?.records(own, member) ?? own;
  // The editor may have deleted the time, or have set one for the whole archive.
  if (alwaysExtended && records.length === 0) {
    records.push(editor ? ['comment', 'pax'] : ['mtime', encodePaxTime(member.mtime)]);
  }
  // A tar that knows no sparse files must not mistake the packed data for the file.
  const shown = hidesName(member, sparseVersion) ? { ...member, name: `GNUSparseFile.0/${member.name}` } : member;
  const parts = records.length > 0 ? extensionHeader('PaxHeader', FLAG.pax, encodePax(records), 'pax') : [];
  if (parts[0]) editor?.header(parts[0], member);
  parts.push(withChecksum(fillHeader(shown, flagForType(member.type), size, 'pax')));
  if (map) parts.push(map);
  return parts;
}

/**
 * Every block that comes before a member's file data. Throws `ERR_FORMAT` if the format cannot represent the member.
 */
export function encodeHeader(
  member: Member,
  format: ArchiveFormat,
  alwaysExtended = false,
  style: PaxStyle = {},
): Buffer[] {
  if (format === 'gnu') return encodeGnu(member);
  if (format === 'pax') return encodeWithPax(member, alwaysExtended, style);
  return format === 'v7' ? encodeV7(member) : encodeUstar(member);
}

/** The bytes at the end of `encodeHeader`'s blocks that the header counts as data: a listing or a sparse map. */
export function leadingDataSize(
  member: Member,
  format: ArchiveFormat,
  { sparseVersion = '1.0' }: PaxStyle = {},
): number {
  if (format === 'gnu') return member.listing ? encodeListing(member.listing).length : 0;
  return leadingMapOf(member, sparseVersion)?.length ?? 0;
}
