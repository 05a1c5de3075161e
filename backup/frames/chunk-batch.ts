// Chunks that follow each other, in one buffer and laid out as they are stored, so that a thread can take them at once.
import { CHUNK_BYTES, MAC_BYTES, NO_CIPHER, type ChunkCipher } from '../keys/chunk-cipher.js';
import { hexOfXxh64, xxhash } from '../../shared/system/xxhash.js';
import { noteShortLived } from '../../shared/system/young-garbage.js';

export interface ChunkBatch {
  /** Its memory must be its own, since that may move to another thread. */
  bytes: Buffer;
  /** The number of the first chunk. */
  first: number;
  /** Whether the last chunk is the last of its file. */
  endsFile: boolean;
}

export interface EncryptedBatch {
  bytes: Buffer;
  sums: bigint[];
}

export function macBytesOf(cipher: ChunkCipher): number {
  return cipher === NO_CIPHER ? 0 : MAC_BYTES;
}

export function sumOfChunk(number: number, stored: Buffer): bigint {
  return xxhash().xxh64(stored, BigInt(number));
}

/** Neighbouring frames share a chunk, which this way is summed only once. */
export function sumOfFrame(sumsOfChunks: bigint[]): string {
  return hexOfXxh64(sumsOfChunks.reduce((all, sum) => all ^ sum, 0n));
}

function* chunksIn(
  { bytes, first, endsFile }: ChunkBatch,
  cipher: ChunkCipher,
): Generator<{ number: number; isLast: boolean; stored: Buffer }> {
  const stride = CHUNK_BYTES + macBytesOf(cipher);
  // The cipher returns a new buffer for each chunk.
  if (cipher !== NO_CIPHER) noteShortLived(bytes.length);
  for (let at = 0; at < bytes.length; at += stride) {
    const isLast = endsFile && at + stride >= bytes.length;
    yield { number: first + at / stride, isLast, stored: bytes.subarray(at, at + stride) };
  }
}

/** Works in place. Each chunk must have room for its MAC behind it. */
export function encryptBatch(batch: ChunkBatch, cipher: ChunkCipher): EncryptedBatch {
  const sums: bigint[] = [];
  for (const { number, isLast, stored } of chunksIn(batch, cipher)) {
    let at = 0;
    const plain = stored.subarray(0, stored.length - macBytesOf(cipher));
    for (const part of cipher.encrypt(number, isLast, plain)) {
      at += part === plain ? part.length : part.copy(stored, at);
    }
    sums.push(sumOfChunk(number, stored));
  }
  return { bytes: batch.bytes, sums };
}

/** Works in place, and returns the plaintext, or undefined unless every chunk is authentic. */
export function decryptBatch(batch: ChunkBatch, cipher: ChunkCipher): Buffer | undefined {
  let at = 0;
  for (const { number, isLast, stored } of chunksIn(batch, cipher)) {
    const plain = cipher.decrypt(number, isLast, [stored]);
    if (!plain) return undefined;
    for (const part of plain) at += part.copy(batch.bytes, at);
  }
  return batch.bytes.subarray(0, at);
}
