// The fields of a 512-byte tar header.
import { TapeError } from '../../shared/system/errors.js';
import { decodeName } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import type { MemberType } from './member.js';

export const BLOCK = 512;
/** The most that one member's long names, pax records, sparse map or folder listing may take. */
export const MAX_METADATA_BYTES = 64 * MIB;

export type Field = readonly [offset: number, width: number];

export const NAME: Field = [0, 100];
export const MODE: Field = [100, 8];
export const UID: Field = [108, 8];
export const GID: Field = [116, 8];
export const SIZE: Field = [124, 12];
export const MTIME: Field = [136, 12];
export const CHECKSUM: Field = [148, 8];
export const TYPE_AT = 156;
export const LINK: Field = [157, 100];
export const MAGIC: Field = [257, 8];
export const USER: Field = [265, 32];
export const GROUP: Field = [297, 32];
export const MAJOR: Field = [329, 8];
export const MINOR: Field = [337, 8];
export const PREFIX: Field = [345, 155];
// GNU's format uses the room of the prefix for these.
export const CONTINUED_AT: Field = [369, 12];
export const REAL_SIZE: Field = [483, 12];

export const GNU_MAGIC = 'ustar  \0';
export const POSIX_MAGIC = 'ustar\x0000';

export const TYPE_FLAGS: Readonly<Record<Exclude<MemberType, 'unknown'>, string>> = {
  file: '0',
  hardlink: '1',
  symlink: '2',
  'character-device': '3',
  'block-device': '4',
  directory: '5',
  fifo: '6',
  label: 'V',
  continuation: 'M',
};

/** By a field's width. */
const OCTAL_LIMITS = Array.from({ length: 13 }, (_, width) => 8 ** (width - 1));
const ZERO_BLOCK = Buffer.alloc(BLOCK);

export function padded(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK;
}

export function isZeroBlock(block: Buffer): boolean {
  return block[CHECKSUM[0]] === 0 && block.equals(ZERO_BLOCK);
}

export function badHeader(problem: string): TapeError {
  return new TapeError('ERR_DAMAGED', problem);
}

export function typeFlagOf(block: Buffer): string {
  return String.fromCharCode(block[TYPE_AT]!);
}

export function readText(bytes: Buffer, field: Field): string {
  const start = field[0];
  let end = start;
  while (end < start + field[1] && bytes[end] !== 0) end++;
  if (end === start) return '';
  const text = bytes.toString('utf8', start, end);
  return text.includes('\ufffd') ? decodeName(bytes.subarray(start, end)) : text;
}

/** NaN unless the field holds octal digits, with blanks around them. */
function readOctal(block: Buffer, field: Field): number {
  const end = field[0] + field[1];
  let at = field[0];
  let value = 0;
  while (at < end && (block[at] === 0x20 || block[at] === 0)) at++;
  while (at < end && (block[at]! & 0xf8) === 0x30) value = value * 8 + (block[at++]! & 7);
  return at === end || block[at] === 0 || block[at] === 0x20 ? value : NaN;
}

/** Octal, or GNU's base 256 for what octal cannot hold. */
export function readNumber(block: Buffer, field: Field, what: string, mayBeNegative = false): number {
  const first = block[field[0]]!;
  let value: number;
  if (first & 0x80) {
    value = (first & 0x3f) - (first & 0x40);
    for (let at = field[0] + 1; at < field[0] + field[1]; at++) value = value * 256 + block[at]!;
  } else {
    value = readOctal(block, field);
  }
  if (Number.isSafeInteger(value) && (value >= 0 || mayBeNegative)) return value;
  throw badHeader(`its ${what} is not a usable number`);
}

export function fitsOctal(value: number, field: Field): boolean {
  return value >= 0 && value < OCTAL_LIMITS[field[1]]!;
}

export function writeNumber(block: Buffer, field: Field, value: number): void {
  const start = field[0];
  if (!fitsOctal(value, field)) {
    for (let at = start + field[1] - 1, rest = BigInt(value); at >= start; at--, rest >>= 8n)
      block[at] = Number(rest & 0xffn);
    block[start]! |= 0x80;
    return;
  }
  for (let at = start + field[1] - 2; at >= start; at--, value = Math.floor(value / 8)) block[at] = 0x30 + (value % 8);
}

/** Adds four bytes at a time, in two lanes that 512 bytes cannot overflow. */
function unsignedSum(block: Buffer): number {
  const words = new DataView(block.buffer, block.byteOffset, BLOCK);
  let lanes = 0;
  for (let at = 0; at < BLOCK; at += 4) {
    const word = at === CHECKSUM[0] || at === CHECKSUM[0] + 4 ? 0x20202020 : words.getInt32(at, true);
    lanes = (lanes + (word & 0xff00ff) + ((word >>> 8) & 0xff00ff)) | 0;
  }
  return (lanes & 0xffff) + (lanes >>> 16);
}

export function writeChecksum(block: Buffer): void {
  writeNumber(block, [CHECKSUM[0], 7], unsignedSum(block));
  block[CHECKSUM[0] + 7] = 0x20;
}

/** Some old tars summed signed bytes. */
export function hasGoodChecksum(block: Buffer): boolean {
  if (block.length < BLOCK) return false;
  const [stated, sum] = [readOctal(block, CHECKSUM), unsignedSum(block)];
  return (
    stated === sum ||
    (stated > 0 && stated === sum - 256 * block.subarray(0, BLOCK).filter((byte) => byte > 127).length)
  );
}
