// GNU tar, and Tapewire in older archives, pad a tape's last record with zeros, which a decrypting program takes for
// damage.
import { BLOCK } from '../tar/block.js';
import type { ByteInput } from '../tar/bytes.js';

interface Cipher {
  /** Matches the first bytes, read as Latin-1. */
  start: RegExp;
  /** The ciphertext's length is a multiple of this. */
  unit: number;
}

const CIPHERS: Cipher[] = [
  { start: /^age-encryption\.org\//, unit: 1 },
  { start: /^Salted__/, unit: 16 },
  // age, OpenPGP and openssl, as text.
  { start: /^(-----BEGIN (AGE ENCRYPTED FILE|PGP MESSAGE)-----|U2FsdGVkX1)/, unit: 1 },
];

/**
 * OpenPGP's packets that contain an encrypted key, by tag, with their versions. A message that is only signed has none.
 */
const KEY_PACKET_VERSIONS: Record<number, number[]> = { 1: [3, 6], 3: [4, 5, 6] };
/** Ciphertext ends in so many zeros of its own once in 2^64 times, so output that was not padded is never cut. */
const FEWEST_ZEROS = 8;
const ZEROS = Buffer.alloc(128 * BLOCK);

function startsWithKeyPacket([first = 0, length = 0, ...rest]: Buffer): boolean {
  if (first < 0x80) return false;
  const isOldForm = first < 0xc0;
  const tag = isOldForm ? (first >> 2) & 0x0f : first & 0x3f;
  const moreLengthBytes = isOldForm ? 2 ** (first & 3) - 1 : Number(length >= 192);
  return KEY_PACKET_VERSIONS[tag]?.includes(rest[moreLengthBytes] ?? 0) ?? false;
}

/** Returns the cipher's unit of length, or undefined if `start` is not the beginning of ciphertext. */
export function cipherUnitOf(start: Buffer): number | undefined {
  if (startsWithKeyPacket(start)) return 1;
  const text = start.toString('latin1');
  return CIPHERS.find((cipher) => cipher.start.test(text))?.unit;
}

function* zeros(count: number): Generator<Buffer> {
  for (let left = count; left > 0; left -= ZEROS.length) yield ZEROS.subarray(0, left);
}

/** Yields the input without its padding. Zeros are deferred until it is known whether they are the last bytes. */
export async function* unpaddedCiphertext(input: ByteInput, unit: number): AsyncGenerator<Buffer, void> {
  let deferred = 0;
  for (let chunk = await input.some(Infinity); chunk.length > 0; chunk = await input.some(Infinity)) {
    const end = chunk.findLastIndex((byte) => byte !== 0) + 1;
    if (end > 0) {
      yield* zeros(deferred);
      yield chunk.subarray(0, end);
      deferred = 0;
    }
    deferred += chunk.length - end;
  }
  const isPadded = input.offset % BLOCK === 0 && deferred >= FEWEST_ZEROS;
  yield* zeros(isPadded ? deferred % unit : deferred);
}
