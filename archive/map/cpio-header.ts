// The header of a cpio member, in the forms that cpio(5) describes.
import type { MemberType } from '../tar/member.js';

export type CpioFormat = 'newc' | 'crc' | 'odc' | 'old binary' | 'old binary, big-endian';

export interface CpioHeader {
  format: CpioFormat;
  /** The header's own length. The name follows it, and then the data. */
  length: number;
  /** The name's end and the data's end are padded to a multiple of this. */
  alignment: number;
  /** Includes the bits of the type. */
  mode: number;
  uid: number;
  gid: number;
  seconds: number;
  /** Includes the NUL. */
  nameBytes: number;
  size: number;
  /** Only in the crc format: the sum of a regular file's bytes. */
  sum?: number;
}

export const LONGEST_CPIO_HEADER = 110;
const ODC_BYTES = 76;
const BINARY_BYTES = 26;
const BINARY_MAGIC = 0o070707;

/** Every header starts with one of these. */
export const CPIO_STARTS = [Buffer.from('07070'), Buffer.of(0xc7, 0x71), Buffer.of(0x71, 0xc7)];

const TYPES: Record<number, MemberType> = {
  0o01: 'fifo',
  0o02: 'character-device',
  0o04: 'directory',
  0o06: 'block-device',
  0o10: 'file',
  0o12: 'symlink',
};

export function cpioTypeOf({ mode }: CpioHeader): MemberType {
  return TYPES[(mode >> 12) & 0o17] ?? 'unknown';
}

function decodeNewc(text: string): CpioHeader {
  const field = (index: number): number => parseInt(text.slice(6 + 8 * index, 14 + 8 * index), 16);
  const hasSum = text.startsWith('070702');
  return {
    format: hasSum ? 'crc' : 'newc',
    length: LONGEST_CPIO_HEADER,
    alignment: 4,
    mode: field(1),
    uid: field(2),
    gid: field(3),
    seconds: field(5),
    size: field(6),
    nameBytes: field(11),
    ...(hasSum && { sum: field(12) }),
  };
}

function decodeOdc(text: string): CpioHeader {
  const field = (at: number, digits: number): number => parseInt(text.slice(at, at + digits), 8);
  return {
    format: 'odc',
    length: ODC_BYTES,
    alignment: 1,
    mode: field(18, 6),
    uid: field(24, 6),
    gid: field(30, 6),
    seconds: field(48, 11),
    nameBytes: field(59, 6),
    size: field(65, 11),
  };
}

function decodeBinary(bytes: Buffer, isBigEndian: boolean): CpioHeader {
  const word = (index: number): number => (isBigEndian ? bytes.readUInt16BE(2 * index) : bytes.readUInt16LE(2 * index));
  // The high word comes first in both byte orders.
  const twoWords = (index: number): number => word(index) * 0x10000 + word(index + 1);
  return {
    format: isBigEndian ? 'old binary, big-endian' : 'old binary',
    length: BINARY_BYTES,
    alignment: 2,
    mode: word(3),
    uid: word(4),
    gid: word(5),
    seconds: twoWords(8),
    nameBytes: word(10),
    size: twoWords(11),
  };
}

/** Returns undefined unless the bytes start with a whole header. */
export function decodeCpioHeader(bytes: Buffer): CpioHeader | undefined {
  if (bytes.length < BINARY_BYTES) return undefined;
  if (bytes.readUInt16LE() === BINARY_MAGIC) return decodeBinary(bytes, false);
  if (bytes.readUInt16BE() === BINARY_MAGIC) return decodeBinary(bytes, true);
  const text = bytes.toString('latin1', 0, LONGEST_CPIO_HEADER);
  if (/^07070[12][\da-f]{104}/i.test(text)) return decodeNewc(text);
  return /^070707[0-7]{70}/.test(text) ? decodeOdc(text) : undefined;
}
