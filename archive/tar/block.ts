// The fields of a 512-byte tar header.
import { TapeError } from '../../shared/system/errors.js';
import { decodeName } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import { NANOSECONDS } from './member.js';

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
/** What "star" of either magic becomes when each pair of bytes is swapped. */
const SWAPPED_MAGIC = Buffer.from('tsra').readUInt32BE();
const SWAPPED_MAGIC_AT = MAGIC[0] + 1;

/** The first number that is too large for octal, by field width. */
const OCTAL_LIMITS = Array.from({ length: 13 }, (_, width) => 8 ** (width - 1));
const BLANK = 0x20;
const DIGIT_ZERO = 0x30;
/** Set in a field's first byte for a number in base 256. The bit below it is the sign. */
const BASE_256 = 0x80;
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
  return String.fromCharCode(block.readUInt8(TYPE_AT));
}

export function readText(bytes: Buffer, field: Field): string {
  const start = field[0];
  let end = start;
  while (end < start + field[1] && bytes[end] !== 0) end++;
  if (end === start) return '';
  const text = bytes.toString('utf8', start, end);
  return text.includes('\ufffd') ? decodeName(bytes.subarray(start, end)) : text;
}

/** The text of a long name's or a pax record's content, up to its first NUL. */
export function readWholeText(bytes: Buffer): string {
  return readText(bytes, [0, bytes.length]);
}

const isPadding = (byte: number | undefined): boolean => byte === BLANK || byte === 0;

/** Returns NaN unless the field contains octal digits, with blanks around them. */
function readOctal(block: Buffer, field: Field): number {
  const end = field[0] + field[1];
  let at = field[0];
  let value = 0;
  while (at < end && isPadding(block[at])) at++;
  for (; at < end; at++) {
    const digit = (block[at] ?? 0) - DIGIT_ZERO;
    if (digit < 0 || digit > 7) break;
    value = value * 8 + digit;
  }
  return at === end || isPadding(block[at]) ? value : NaN;
}

function readBase256(block: Buffer, [start, width]: Field): bigint {
  const first = block.readUInt8(start);
  let value = BigInt((first & 0x3f) - (first & 0x40));
  for (const byte of block.subarray(start + 1, start + width)) value = value * 256n + BigInt(byte);
  return value;
}

/** Octal, or GNU's base 256 for what octal cannot represent. */
export function readNumber(block: Buffer, field: Field, what: string): number {
  const value = block.readUInt8(field[0]) & BASE_256 ? Number(readBase256(block, field)) : readOctal(block, field);
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw badHeader(`its ${what} is not a usable number`);
}

const TIME_LIMIT = 2n ** 63n * NANOSECONDS;

/** Accepts every time that a file can have, in nanoseconds, and throws for any other. */
export function usableTime(time: bigint | undefined): bigint {
  if (time !== undefined && time >= -TIME_LIMIT && time < TIME_LIMIT) return time;
  throw badHeader('its time is not a usable number');
}

export function readTime(block: Buffer): bigint {
  if (block.readUInt8(MTIME[0]) & BASE_256) return usableTime(readBase256(block, MTIME) * NANOSECONDS);
  return BigInt(readNumber(block, MTIME, 'time')) * NANOSECONDS;
}

export function fitsOctal(value: number, field: Field): boolean {
  return value >= 0 && value < (OCTAL_LIMITS[field[1]] ?? 0);
}

export function writeBase256(block: Buffer, [start, width]: Field, value: number | bigint): void {
  let rest = BigInt(value);
  for (let at = start + width - 1; at > start; at--) {
    block[at] = Number(rest & 0xffn);
    rest >>= 8n;
  }
  block[start] = Number(rest & 0xffn) | BASE_256;
}

export function writeNumber(block: Buffer, field: Field, value: number): void {
  if (!fitsOctal(value, field)) return writeBase256(block, field, value);
  let rest = value;
  // The last byte stays NUL.
  for (let at = field[0] + field[1] - 2; at >= field[0]; at--) {
    block[at] = DIGIT_ZERO + (rest % 8);
    rest = Math.floor(rest / 8);
  }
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
  block[CHECKSUM[0] + 7] = BLANK;
}

export function hasGoodChecksum(block: Buffer): boolean {
  if (block.length < BLOCK) return false;
  const stated = readOctal(block, CHECKSUM);
  const sum = unsignedSum(block);
  if (stated === sum) return true;
  if (!(stated > 0)) return false;
  // Some old tars summed signed bytes.
  const negativeBytes = block.subarray(0, BLOCK).filter((byte) => byte > 127).length;
  return stated === sum - 256 * negativeBytes;
}

/** A byte-swapped header keeps a good checksum whenever that number's digits pair up, so the magic has to decide. */
export function isGoodHeader(block: Buffer): boolean {
  return hasGoodChecksum(block) && block.readUInt32BE(SWAPPED_MAGIC_AT) !== SWAPPED_MAGIC;
}
