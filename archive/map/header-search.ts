// Finds the next tar or cpio header in bytes of any kind: behind damage, or on a volume that begins inside a member.
import { BLOCK, CHECKSUM, isGoodHeader } from '../tar/block.js';
import type { ByteInput } from '../tar/bytes.js';
import { CPIO_STARTS, cpioTypeOf, decodeCpioHeader } from './cpio-header.js';

export type ArchiveKind = 'tar' | 'cpio';

interface Finding {
  /** Undefined if the input has ended without a header. */
  kind: ArchiveKind | undefined;
  /** Whether anything but zeros was passed. */
  hasPassedData: boolean;
}

/** A place is judged only with this many bytes in view. */
const VIEW_BYTES = 2 * BLOCK;
const ZEROS = Buffer.alloc(128 * BLOCK);

const even = (size: number): number => size + (size % 2);

/** Any data has the binary form's two bytes of magic here and there. So a plain name, or another header, must follow. */
function isLikelyCpio(bytes: Buffer): boolean {
  const header = decodeCpioHeader(bytes);
  if (!header?.format.startsWith('old binary')) return header !== undefined;
  const name = bytes.toString('latin1', header.length, header.length + header.nameBytes);
  if (cpioTypeOf(header) === 'unknown' || name === '' || name.indexOf('\0') !== header.nameBytes - 1) return false;
  const next = header.length + even(header.nameBytes) + even(header.size);
  return /^[ -~]{2,}\0$/.test(name) || decodeCpioHeader(bytes.subarray(next))?.format === header.format;
}

/** Returns `limit` if no header starts before it. */
function firstCpioHeader(bytes: Buffer, limit: number): number {
  const places = CPIO_STARTS.map((start) => {
    const searched = bytes.subarray(0, limit + start.length - 1);
    let at = searched.indexOf(start);
    while (at >= 0 && !isLikelyCpio(bytes.subarray(at))) at = searched.indexOf(start, at + 1);
    return at < 0 ? limit : at;
  });
  return Math.min(...places);
}

/** A checksum starts with digits, blanks or NULs, which all lie below 0x40. That spares most blocks the summing. */
function mayHaveChecksum(bytes: Buffer, at: number): boolean {
  return at + BLOCK <= bytes.length && (bytes.readUInt32LE(at + CHECKSUM[0]) & 0xc0c0c0c0) === 0;
}

/** Returns `limit` if no header starts before it. `offset` is that of the bytes in their file. */
function firstTarHeader(bytes: Buffer, offset: number, limit: number): number {
  for (let at = (BLOCK - (offset % BLOCK)) % BLOCK; at < limit; at += BLOCK) {
    if (mayHaveChecksum(bytes, at) && isGoodHeader(bytes.subarray(at, at + BLOCK))) return at;
  }
  return limit;
}

/** Moves the input to the next header, or to its end. */
export async function passToHeader(input: ByteInput): Promise<Finding> {
  let hasPassedData = false;
  for (;;) {
    const isLast = (await input.peek(2 * VIEW_BYTES)).length < 2 * VIEW_BYTES;
    const bytes = input.peekBuffered(ZEROS.length);
    const limit = isLast ? bytes.length : bytes.length - VIEW_BYTES;
    const tarAt = firstTarHeader(bytes, input.offset, limit);
    const at = firstCpioHeader(bytes, tarAt);
    const passed = input.takeBuffered(at);
    hasPassedData ||= !passed.equals(ZEROS.subarray(0, at));
    if (at < limit) return { kind: at < tarAt ? 'cpio' : 'tar', hasPassedData };
    if (isLast) return { kind: undefined, hasPassedData };
  }
}
