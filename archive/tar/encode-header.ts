import { isUtf8 } from 'node:buffer';
import { TapeError } from '../../shared/system/errors.js';
import { encodeName } from '../../shared/text/names.js';
import * as layout from './block.js';
import { BLOCK, fitsOctal, padded, writeChecksum, writeNumber, type Field } from './block.js';
import { bareMember, dataSize, splitTime, type ArchiveFormat, type Member } from './member.js';
import { encodePax, encodePaxTime, xattrKey } from './pax.js';
import { encodeLeadingMap, withFinalExtent, writeSlots } from './sparse.js';

type Records = Parameters<typeof encodePax>[0];

const NAME_BYTES = layout.NAME[1];
const OWNER_BYTES = layout.USER[1] - 1;

function cannotStore(what: string, format: ArchiveFormat): TapeError {
  return new TapeError('ERR_FORMAT', `the ${format} format cannot hold ${what}; use --format=pax`);
}

/** Cuts the text to the field. */
function writeText(block: Buffer, field: Field, text: string): void {
  if (text.length > field[1]) return void encodeName(text).copy(block, field[0], 0, field[1]);
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 127) return void encodeName(text).copy(block, field[0], 0, field[1]);
    block[field[0] + i] = code;
  }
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
  put(layout.MTIME, Number(splitTime(member.mtime)[0]));
  block[layout.TYPE_AT] = flag.charCodeAt(0);
  writeText(block, layout.LINK, member.linkTarget ?? '');
  writeText(block, layout.MAGIC, format === 'gnu' ? layout.GNU_MAGIC : layout.POSIX_MAGIC);
  // A name that was cut could be someone else's. Without one, the number counts.
  if (!isLonger(member.user, OWNER_BYTES)) writeText(block, layout.USER, member.user);
  if (!isLonger(member.group, OWNER_BYTES)) writeText(block, layout.GROUP, member.group);
  if (member.device) writeNumber(block, layout.MAJOR, member.device.major);
  if (member.device) writeNumber(block, layout.MINOR, member.device.minor);
  return block;
}

function sealed(block: Buffer): Buffer {
  writeChecksum(block);
  return block;
}

function withPadding(content: Buffer): Buffer {
  return Buffer.concat([content], padded(content.length));
}

function carrier(name: string, flag: string, content: Buffer, format: ArchiveFormat): Buffer[] {
  if (content.length > layout.MAX_METADATA_BYTES)
    throw new TapeError('ERR_FORMAT', 'its header would be over 64 MiB; leave it out or split it');
  return [
    sealed(fillHeader({ ...bareMember(name, 'file'), mode: 0o644 }, flag, content.length, format)),
    withPadding(content),
  ];
}

export function encodeGlobalHeader(records: Records): Buffer[] {
  return carrier('GlobalHead', 'g', encodePax(records), 'pax');
}

function encodeListing(listing: string[]): Buffer {
  const bytes = encodeName(`${listing.map((entry) => `${entry}\0`).join('')}\0`);
  if (bytes.length <= layout.MAX_METADATA_BYTES) return bytes;
  throw new TapeError('ERR_FORMAT', 'the names in this folder take over 64 MiB; split it, or make a plain archive');
}

const flagOf = ({ type }: Member): string => layout.TYPE_FLAGS[type === 'unknown' ? 'file' : type];

function encodeGnu(member: Member): Buffer[] {
  const { name, linkTarget = '', extents, type } = member;
  const parts: Buffer[] = [];
  if (isLonger(linkTarget, NAME_BYTES))
    parts.push(...carrier('././@LongLink', 'K', encodeName(`${linkTarget}\0`), 'gnu'));
  // GNU tar expects a continuation to be one block, with its name cut.
  if (isLonger(name, NAME_BYTES) && type !== 'continuation')
    parts.push(...carrier('././@LongLink', 'L', encodeName(`${name}\0`), 'gnu'));
  const listing = member.listing && encodeListing(member.listing);
  const header = fillHeader(
    member,
    listing ? 'D' : extents ? 'S' : flagOf(member),
    listing?.length ?? dataSize(member),
    'gnu',
  );
  if (type === 'continuation') writeNumber(header, layout.CONTINUED_AT, member.continuedAt ?? 0);
  if (extents) writeNumber(header, layout.REAL_SIZE, member.size);
  const after = listing
    ? [withPadding(listing)]
    : extents
      ? writeSlots(header, withFinalExtent(extents, member.size))
      : [];
  parts.push(sealed(header));
  return after.length > 0 ? parts.concat(after) : parts;
}

function oversizedNumbers(member: Member, size: number): Records {
  const numbers = [
    ['uid', member.uid, layout.UID],
    ['gid', member.gid, layout.GID],
    ['size', size, layout.SIZE],
  ] as const;
  return numbers.filter(([, value, field]) => !fitsOctal(value, field)).map(([key, value]) => [key, value]);
}

function encodeUstar(member: Member): Buffer[] {
  const [oversized] = oversizedNumbers(member, member.size);
  if (oversized) throw cannotStore(`a ${oversized[0]} of ${String(oversized[1])}`, 'ustar');
  if (!fitsOctal(Number(splitTime(member.mtime)[0]), layout.MTIME))
    throw cannotStore('a date before 1970 or after 2242', 'ustar');
  if (isLonger(member.linkTarget ?? '', NAME_BYTES)) throw cannotStore('a link target of over 100 bytes', 'ustar');
  const header = fillHeader(member, flagOf(member), member.size, 'ustar');
  if (isLonger(member.name, NAME_BYTES)) {
    const name = encodeName(member.name);
    const cut = name.lastIndexOf('/', Math.min(layout.PREFIX[1], name.length - 2));
    if (cut <= 0 || name.length - cut - 1 > NAME_BYTES) throw cannotStore('a name this long', 'ustar');
    name.copy(header, layout.PREFIX[0], 0, cut);
    name.copy(header.fill(0, 0, NAME_BYTES), 0, cut + 1);
  }
  return [sealed(header)];
}

function encodeWithPax(member: Member): Buffer[] {
  const { name, linkTarget = '', extents, mtime } = member;
  const map = extents && encodeLeadingMap(withFinalExtent(extents, member.size));
  const size = dataSize(member) + (map?.length ?? 0);
  const texts = [
    ['path', name, NAME_BYTES],
    ['linkpath', linkTarget, NAME_BYTES],
    ['uname', member.user, OWNER_BYTES],
    ['gname', member.group, OWNER_BYTES],
  ] as const;
  const long = texts.filter(([key, text, bytes]) => isLonger(text, bytes) && !(map && key === 'path'));
  const records: Records = long.map(([key, text]) => [key, text]);
  if (map)
    records.push(
      ['GNU.sparse.major', 1],
      ['GNU.sparse.minor', 0],
      ['GNU.sparse.name', name],
      ['GNU.sparse.realsize', member.size],
    );
  // Without this, bsdtar refuses a name that is not UTF-8.
  if (records.some(([, text]) => !isUtf8(encodeName(String(text))))) records.unshift(['hdrcharset', 'BINARY']);
  records.push(...oversizedNumbers(member, size));
  const [seconds, nanoseconds] = splitTime(mtime);
  if (nanoseconds !== 0n || !fitsOctal(Number(seconds), layout.MTIME)) records.push(['mtime', encodePaxTime(mtime)]);
  if (member.listing) records.push(['GNU.dumpdir', encodeListing(member.listing)]);
  for (const [key, value] of member.xattrs ?? []) records.push([xattrKey(key), value]);

  // A tar that knows no sparse files must not mistake the packed data for the file.
  const header = sealed(
    fillHeader(map ? { ...member, name: `GNUSparseFile.0/${name}` } : member, flagOf(member), size, 'pax'),
  );
  return [
    ...(records.length > 0 ? carrier('PaxHeader', 'x', encodePax(records), 'pax') : []),
    header,
    ...(map ? [map] : []),
  ];
}

/** Every block that comes before a member's file data. Throws `ERR_FORMAT` if the format cannot hold the member. */
export function encodeHeader(member: Member, format: ArchiveFormat): Buffer[] {
  return format === 'gnu' ? encodeGnu(member) : format === 'pax' ? encodeWithPax(member) : encodeUstar(member);
}

/** The bytes at the end of `encodeHeader`'s blocks that the header counts as data: a listing or a sparse map. */
export function leadingDataSize({ listing, extents, size }: Member, format: ArchiveFormat): number {
  if (format === 'gnu') return listing ? encodeListing(listing).length : 0;
  return extents ? encodeLeadingMap(withFinalExtent(extents, size)).length : 0;
}
