// The framing of gzip (RFC 1952). Node's own gunzip drops its last output when other bytes follow the stream.
import { constants, createInflateRaw, type InflateRaw } from 'node:zlib';
import { crc32 } from '../../shared/system/crc32.js';
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import type { ByteInput } from '../tar/bytes.js';
import { feed, ZLIB_OPTIONS } from './filters.js';

const MEMBER_START = Buffer.of(0x1f, 0x8b, 8);
const HEADER_BYTES = 10;
const TRAILER_BYTES = 8;
const HAS = { headerCrc: 2, extra: 4, name: 8, comment: 16 };

export function damagedStream(detail: string): TapeError {
  return new TapeError(
    'ERR_COMPRESSION',
    `the compressed archive is damaged or cut short (${detail}); try another copy`,
  );
}

async function take(input: ByteInput, size: number): Promise<Buffer> {
  const bytes = await input.exactly(size);
  if (bytes.length < size) throw damagedStream('gzip: unexpected end of file');
  return bytes;
}

/** Returns the buffered bytes without consuming them, or an empty buffer at the end. */
async function peekChunk(input: ByteInput): Promise<Buffer> {
  await input.peek(1);
  return input.peekBuffered(Infinity);
}

/** Stops in front of the first byte that `isWanted` accepts, or at the end. */
async function passUpTo(input: ByteInput, isWanted: (byte: number) => boolean): Promise<void> {
  for (;;) {
    const chunk = await peekChunk(input);
    const at = chunk.findIndex(isWanted);
    input.takeBuffered(at < 0 ? chunk.length : at);
    if (at >= 0 || chunk.length === 0) return;
  }
}

async function passHeader(input: ByteInput): Promise<void> {
  const flags = (await take(input, HEADER_BYTES)).readUInt8(3);
  if (flags & HAS.extra) await take(input, (await take(input, 2)).readUInt16LE());
  for (const text of [HAS.name, HAS.comment]) {
    if (!(flags & text)) continue;
    await passUpTo(input, (byte) => byte === 0);
    await take(input, 1);
  }
  if (flags & HAS.headerCrc) await take(input, 2);
}

/** Consumes only the deflated data, whose end only the inflater can find. */
async function feedDeflated(input: ByteInput, inflater: InflateRaw): Promise<void> {
  for (;;) {
    const chunk = await peekChunk(input);
    if (chunk.length === 0) break;
    const before = inflater.bytesWritten;
    await feed(inflater, chunk);
    const used = inflater.bytesWritten - before;
    input.takeBuffered(used);
    if (used < chunk.length) return;
  }
  inflater.end();
}

async function* inflated(input: ByteInput): AsyncGenerator<Buffer, void> {
  // With the default flush, a truncated stream would lose its last output. The missing trailer is detected later.
  const inflater = createInflateRaw({ ...ZLIB_OPTIONS, finishFlush: constants.Z_SYNC_FLUSH });
  const feeding = feedDeflated(input, inflater);
  feeding.catch(() => inflater.end());
  try {
    yield* inflater as AsyncIterable<Buffer>;
  } catch (error) {
    throw damagedStream(`gzip: ${reasonOf(error)}`);
  }
  await feeding;
}

async function* memberContent(input: ByteInput): AsyncGenerator<Buffer, void> {
  await passHeader(input);
  let crc = 0;
  let length = 0;
  for await (const chunk of inflated(input)) {
    crc = crc32(chunk, crc);
    length += chunk.length;
    yield chunk;
  }
  const trailer = await take(input, TRAILER_BYTES);
  const isRight = trailer.readUInt32LE(0) === crc && trailer.readUInt32LE(4) === length % 2 ** 32;
  if (!isRight) throw damagedStream('gzip: the checksum is wrong');
}

/** Yields the content of every gzip member. Zeros may lie between and after them, as on a tape. */
export async function* gunzipped(input: ByteInput): AsyncGenerator<Buffer, void> {
  for (;;) {
    const start = await input.peek(MEMBER_START.length);
    if (start.length === 0) return;
    if (!start.equals(MEMBER_START)) {
      throw damagedStream(`gzip: what follows the compressed data, from byte ${input.offset} on, is not gzip`);
    }
    yield* memberContent(input);
    await passUpTo(input, (byte) => byte !== 0);
  }
}
