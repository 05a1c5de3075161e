// What stands at the start of a volume, in GNU tar's forms: a label, and which member goes on here.
import { COPY_ID, TAPE_ID } from '../../shared/device/backup-label.js';
import { usageError } from '../../shared/system/errors.js';
import { decodeName, encodeName } from '../../shared/text/names.js';
import {
  BLOCK,
  fitsOctal,
  GROUP,
  hasGoodChecksum,
  LINK,
  NAME,
  padded,
  readNumber,
  readText,
  SIZE,
  typeFlagOf,
  USER,
  writeChecksum,
} from './block.js';
import { decodeHeader, formatOf } from './decode-header.js';
import { encodeGlobalHeader, encodeHeader } from './encode-header.js';
import { bareMember, type ArchiveFormat, type Member } from './member.js';
import { decodePax, encodePax, paxNumber, type PaxSource } from './pax.js';
import { FLAG } from './type-flags.js';

/** The part of a member's data that a volume starts with. */
export interface Continuation {
  name: string;
  /** Bytes on this volume and later ones. */
  left: number;
  /** Bytes on earlier volumes. */
  offset: number;
}

/** Our addition, in a field that GNU tar ignores. The stamp ties a volume to the bytes of all those before it. */
interface VolumeStamp {
  volume: number;
  /** CRC-32 of the archive so far, without volume headers. */
  after: number;
}

export interface VolumeHeader {
  label?: string | undefined;
  continuation?: Continuation | undefined;
  stamp?: VolumeStamp | undefined;
  /** Set for a later volume that we have written. If it has no stamp, an append has added it. */
  isOurs?: boolean;
}

const MARK = [500, 12] as const;
const STAND_IN_NAME = 'GNUFileParts/part';
const VOLUME_SUFFIX = / Volume \d+$/;
/** A pax volume header is a few short records and one name. */
const MAX_GLOBAL_BYTES = 64 * BLOCK;
/**
 * GNU's tarcat drops five blocks from each later pax volume. Two of ours are headers, and the records fill the rest.
 */
const RECORDS_FOR_TARCAT = 3 * BLOCK;
/** The most that a comment's length, key and newline take. */
const COMMENT_OVERHEAD = '1000 comment=\n'.length;

export function volumeLabel(label: string, volume: number): string {
  return `${label} Volume ${volume}`;
}

export function withoutVolumeNumber(label: string): string {
  return label.replace(VOLUME_SUFFIX, '');
}

export function checkLabel(label: string, { multiVolume }: { multiVolume: boolean }): void {
  const most = NAME[1] - 1 - (multiVolume ? volumeLabel('', 99999).length : 0);
  if (label === '' || label.includes('\0') || encodeName(label).length > most) {
    throw usageError(`a label takes 1 to ${most} bytes of text; choose another`);
  }
}

const encodeStamp = (stamp: VolumeStamp | undefined): string =>
  stamp ? `tapewire volume ${stamp.volume} after ${stamp.after}` : '';

function decodeStamp(text: string): VolumeStamp | undefined {
  const match = /^tapewire volume (\d+) after (\d+)$/.exec(text);
  return match ? { volume: Number(match[1]), after: Number(match[2]) } : undefined;
}

/**
 * Puts a random mark in the unused end of an archive's first header. The mark announces stamps to a reader, and makes
 * each archive's stamps differ.
 */
export function markAsOurs(firstBlock: Buffer): void {
  if (!hasGoodChecksum(firstBlock)) return;
  firstBlock.write(`tw${Math.random().toString(16).slice(2, 12).padEnd(10, '0')}`, MARK[0]);
  writeChecksum(firstBlock);
}

export function isMarkedAsOurs(firstBlock: Buffer): boolean {
  return hasGoodChecksum(firstBlock) && /^tw[\da-f]{10}$/.test(readText(firstBlock, MARK));
}

const TAPE_ID_PREFIX = 'tapewire tape ';

const COPY_GROUP = 'tapewire copy';
const WHOLE_COPY_ID = new RegExp(`^${COPY_ID}$`);

export interface VolumeIds {
  tapeId?: string | undefined;
  copyId?: string | undefined;
}

/** Returns a volume's first bytes with the ids in the label's link name and owner, which no tar acts on. */
export function withIds(start: Buffer, { tapeId, copyId }: VolumeIds): Buffer {
  if ((tapeId ?? copyId) === undefined || !hasGoodChecksum(start)) return start;
  const bytes = Buffer.from(start);
  if (tapeId !== undefined) bytes.write(TAPE_ID_PREFIX + tapeId, LINK[0]);
  if (copyId !== undefined) {
    bytes.write(copyId, USER[0]);
    bytes.write(COPY_GROUP, GROUP[0]);
  }
  writeChecksum(bytes);
  return bytes;
}

export function tapeIdIn(start: Buffer): string | undefined {
  const text = hasGoodChecksum(start) ? readText(start, LINK) : '';
  const id = text.slice(TAPE_ID_PREFIX.length);
  return text.startsWith(TAPE_ID_PREFIX) && TAPE_ID.test(id) ? id : undefined;
}

/** A copy fills its tapes at other places, so its volumes must not pass for those that it was made from. */
export function withCopyId(label: string, copyId: string | undefined): string {
  return copyId === undefined ? label : `${label} copy ${copyId}`;
}

/** Returns the label by which a volume is known: its text, and any id of a copy that its first bytes have. */
export function fullLabelOf(header: VolumeHeader | undefined, start: Buffer): string | undefined {
  return header?.label === undefined ? undefined : withCopyId(header.label, copyIdIn(start));
}

export function copyIdIn(start: Buffer): string | undefined {
  const owner = hasGoodChecksum(start) && readText(start, GROUP) === COPY_GROUP ? readText(start, USER) : '';
  return WHOLE_COPY_ID.test(owner) ? owner : undefined;
}

/** Prepends a comment that brings the records to `size` bytes, if they are far enough below it. */
function filledUp(records: PaxSource, size: number): PaxSource {
  const gap = size - encodePax(records).length - COMMENT_OVERHEAD;
  return gap > 0 ? [['comment', ' '.repeat(gap)], ...records] : records;
}

function encodePaxVolumeHeader({ label, continuation, stamp }: VolumeHeader): Buffer[] {
  const records: PaxSource = [];
  if (label !== undefined) records.push(['GNU.volume.label', label]);
  if (stamp) records.push(['comment', encodeStamp(stamp)]);
  if (!continuation) return records.length > 0 ? encodeGlobalHeader(records) : [];
  const { name, left, offset } = continuation;
  records.push(['GNU.volume.filename', name], ['GNU.volume.size', left], ['GNU.volume.offset', offset]);
  // GNU tar skips one member here. Any other tar takes it for a file that contains the rest.
  const standIn = { ...bareMember(STAND_IN_NAME, 'file', left), mode: 0o644 };
  // Any size fits in one block of GNU's format.
  const standInHeader = encodeHeader(standIn, fitsOctal(left, SIZE) ? 'ustar' : 'gnu');
  return [...encodeGlobalHeader(filledUp(records, RECORDS_FOR_TARCAT)), ...standInHeader];
}

function encodeGnuVolumeHeader({ label, continuation, stamp }: VolumeHeader): Buffer[] {
  const members: Member[] = [];
  if (label !== undefined) members.push({ ...bareMember(label, 'label'), mtime: BigInt(Date.now()) * 1_000_000n });
  if (continuation) {
    const { name, left, offset } = continuation;
    members.push({ ...bareMember(name, 'continuation', left), continuedAt: offset, linkTarget: encodeStamp(stamp) });
  }
  return members.flatMap((member) => encodeHeader(member, 'gnu'));
}

export function encodeVolumeHeader(header: VolumeHeader, format: ArchiveFormat): Buffer {
  return Buffer.concat(format === 'pax' ? encodePaxVolumeHeader(header) : encodeGnuVolumeHeader(header));
}

/** Returns the first `size` bytes of the volume, or all that it has. */
type Peek = (size: number) => Promise<Buffer>;
/** A header, and the bytes that it takes. */
type FoundHeader = VolumeHeader & { length: number };

/** The block at `offset`, if it is a header with one of these flags. */
async function headerAt(peek: Peek, offset: number, ...flags: string[]): Promise<Buffer | undefined> {
  const bytes = await peek(offset + BLOCK);
  const block = bytes.subarray(offset);
  return hasGoodChecksum(block) && flags.includes(typeFlagOf(block)) ? block : undefined;
}

/** Where the headers of the member that stands in for a continuation end, if they start at `offset`. */
async function endOfStandIn(peek: Peek, offset: number): Promise<number> {
  let end = offset;
  const extended = await headerAt(peek, end, FLAG.pax);
  if (extended) end += BLOCK + padded(Math.min(readNumber(extended, SIZE, 'size'), MAX_GLOBAL_BYTES));
  if (await headerAt(peek, end, FLAG.file, FLAG.oldFile)) end += BLOCK;
  return end;
}

async function decodePaxVolumeHeader(peek: Peek, globalHeader: Buffer): Promise<FoundHeader> {
  const size = readNumber(globalHeader, SIZE, 'size');
  if (size > MAX_GLOBAL_BYTES) return { length: 0 };
  const bytes = await peek(BLOCK + size);
  const records = new Map(decodePax(bytes.subarray(BLOCK)));
  const label = records.get('GNU.volume.label');
  const name = records.get('GNU.volume.filename');
  if (!label && !name) return { length: 0 };
  const header = {
    length: BLOCK + padded(size),
    label: label && decodeName(label),
    stamp: decodeStamp(String(records.get('comment'))),
  };
  if (!name) return header;
  const number = (key: string): number => paxNumber(records.get(key) ?? '', key);
  const continuation = { name: decodeName(name), left: number('GNU.volume.size'), offset: number('GNU.volume.offset') };
  const length = await endOfStandIn(peek, header.length);
  const lastBlock = (await peek(length)).subarray(length - BLOCK);
  return { ...header, continuation, length, isOurs: readText(lastBlock, NAME) === STAND_IN_NAME };
}

async function decodeGnuVolumeHeader(peek: Peek): Promise<FoundHeader> {
  const labelBlock = await headerAt(peek, 0, FLAG.label);
  const header = { length: labelBlock ? BLOCK : 0, label: labelBlock && readText(labelBlock, NAME) };
  const continued = await headerAt(peek, header.length, FLAG.continuation);
  if (!continued) return header;
  const { name, size, continuedAt = 0 } = decodeHeader(continued);
  return {
    length: header.length + BLOCK,
    label: header.label,
    continuation: { name, left: size, offset: continuedAt },
    stamp: decodeStamp(readText(continued, LINK)),
    // GNU tar leaves the magic out of this header.
    isOurs: formatOf(continued) === 'gnu',
  };
}

export async function decodeVolumeHeader(peek: Peek): Promise<FoundHeader> {
  const globalHeader = await headerAt(peek, 0, FLAG.paxGlobal);
  return globalHeader ? decodePaxVolumeHeader(peek, globalHeader) : decodeGnuVolumeHeader(peek);
}
