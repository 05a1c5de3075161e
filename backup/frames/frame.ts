// A frame is 512 KiB of a tar archive as one zstd frame, behind a marker that says which part it is. The marker is a
// skippable frame of zstd, so `zstd -d` turns a row of frames back into the archive.
import { afterBytes, firstBytes, joined, totalBytes } from '../../shared/system/buffers.js';
import { orUndefinedOn, TapeError } from '../../shared/system/errors.js';
import { xxhash } from '../../shared/system/xxhash.js';
import { decompress, hasZstd } from '../../shared/system/zstd.js';
import { KIB } from '../../shared/text/sizes.js';

/** Damage costs whole frames, and one file is read in whole frames. A larger frame would shrink little better. */
export const FRAME_BYTES = 512 * KIB;
export const MARKER_BYTES = 32;
/** The magic number of a skippable frame, and the length of its content. */
export const MARKER_START = Buffer.from([0x5e, 0x2a, 0x4d, 0x18, MARKER_BYTES - 8, 0, 0, 0]);

const NUMBER_AT = 8;
const IS_RAW_AT = 14;
const BODY_BYTES_AT = 16;
const PLAIN_BYTES_AT = 20;
const CHECK_AT = 24;

/** zstd's magic number, and a descriptor that announces a size of four bytes. */
const RAW_START = Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0xa0, 0, 0, 0, 0]);
const RAW_SIZE_AT = 5;
const RAW_BLOCK_BYTES = 128 * KIB;
const RAW_BLOCK_HEADER_BYTES = 3;

export interface Marker {
  /** Counted from 0. Only the last frame has fewer than `FRAME_BYTES`. */
  number: number;
  /** Whether the body has its bytes as they are, in raw blocks. */
  isRaw: boolean;
  /** The length of the zstd frame behind the marker. */
  bodyBytes: number;
  plainBytes: number;
}

/** Where a marker belongs: the label of its archive, and its position in the row of frames. */
interface MarkerPlace {
  label: string;
  start: number;
}

export function requireZstd(): void {
  if (!hasZstd()) throw new TapeError('ENOSYS', 'compressed backups need libzstd; install it (libzstd1 on Debian)');
}

/** The check tells a marker from one in a stored file, and ties the frames to their label. */
function checkOf(marker: Buffer, { label, start }: MarkerPlace): bigint {
  return xxhash().xxh64(Buffer.concat([marker.subarray(0, CHECK_AT), Buffer.from(label)]), BigInt(start));
}

export function encodeMarker({ number, isRaw, bodyBytes, plainBytes }: Marker, place: MarkerPlace): Buffer {
  const marker = Buffer.concat([MARKER_START], MARKER_BYTES);
  marker.writeUIntLE(number, NUMBER_AT, 6);
  marker.writeUInt16LE(isRaw ? 1 : 0, IS_RAW_AT);
  marker.writeUInt32LE(bodyBytes, BODY_BYTES_AT);
  marker.writeUInt32LE(plainBytes, PLAIN_BYTES_AT);
  marker.writeBigUInt64LE(checkOf(marker, place), CHECK_AT);
  return marker;
}

/** Returns undefined unless the bytes are a marker that was written for this place. */
export function decodeMarker(bytes: Buffer, place: MarkerPlace): Marker | undefined {
  if (bytes.length < MARKER_BYTES || bytes.readBigUInt64LE(CHECK_AT) !== checkOf(bytes, place)) return undefined;
  const marker = {
    number: bytes.readUIntLE(NUMBER_AT, 6),
    isRaw: bytes.readUInt16LE(IS_RAW_AT) === 1,
    bodyBytes: bytes.readUInt32LE(BODY_BYTES_AT),
    plainBytes: bytes.readUInt32LE(PLAIN_BYTES_AT),
  };
  return marker.plainBytes <= FRAME_BYTES && marker.bodyBytes <= 2 * FRAME_BYTES ? marker : undefined;
}

/** Makes a zstd frame without copying or compressing anything. */
export function rawBody(plain: Buffer): Buffer[] {
  const start = Buffer.from(RAW_START);
  start.writeUInt32LE(plain.length, RAW_SIZE_AT);
  const body: Buffer[] = [start];
  for (let at = 0; at < plain.length; at += RAW_BLOCK_BYTES) {
    const block = plain.subarray(at, at + RAW_BLOCK_BYTES);
    const isLast = at + block.length === plain.length;
    const header = Buffer.alloc(RAW_BLOCK_HEADER_BYTES);
    header.writeUIntLE(block.length * 8 + (isLast ? 1 : 0), 0, RAW_BLOCK_HEADER_BYTES);
    body.push(header, block);
  }
  return body;
}

function rawContentOf(body: Buffer[]): Buffer[] {
  const content: Buffer[] = [];
  for (let rest = afterBytes(body, RAW_START.length); rest.length > 0;) {
    content.push(...firstBytes(afterBytes(rest, RAW_BLOCK_HEADER_BYTES), RAW_BLOCK_BYTES));
    rest = afterBytes(rest, RAW_BLOCK_HEADER_BYTES + RAW_BLOCK_BYTES);
  }
  return content;
}

/** Returns the frame's part of the archive, or undefined if the body is damaged. */
export async function decodeBody({ isRaw, plainBytes }: Marker, body: Buffer[]): Promise<Buffer[] | undefined> {
  if (isRaw) {
    const content = rawContentOf(body);
    return totalBytes(content) === plainBytes ? content : undefined;
  }
  requireZstd();
  const plain = await decompress(joined(body), plainBytes).catch(orUndefinedOn('EIO'));
  return plain && [plain];
}
