// The payload of an age file: numbered chunks of 64 KiB, each sealed with ChaCha20-Poly1305. See age-encryption.org/v1.
import { createCipheriv, createDecipheriv, hkdfSync } from 'node:crypto';
import { afterBytes, firstBytes, joined, totalBytes } from '../../shared/system/buffers.js';
import { attempt } from '../../shared/system/errors.js';
import { KIB } from '../../shared/text/sizes.js';

export const CHUNK_BYTES = 64 * KIB;
export const MAC_BYTES = 16;
/** The nonce that follows an age header. */
export const NONCE_BYTES = 16;

const ALGORITHM = 'chacha20-poly1305';
const KEY_BYTES = 32;

export interface ChunkCipher {
  /** All that comes before the first chunk: the age header and the nonce. */
  header: Buffer;
  /** Lets another thread make the same cipher. */
  fileKey?: Uint8Array;
  encrypt(number: number, isLast: boolean, plain: Buffer): Buffer[];
  /** Returns undefined unless the bytes are just that chunk of this file. */
  decrypt(number: number, isLast: boolean, stored: Buffer[]): Buffer[] | undefined;
}

/** For an archive that is only compressed. */
export const NO_CIPHER: ChunkCipher = {
  header: Buffer.alloc(0),
  encrypt: (_number, _isLast, plain) => [plain],
  decrypt: (_number, _isLast, stored) => stored,
};

function nonceOf(number: number, isLast: boolean): Buffer {
  const nonce = Buffer.alloc(12);
  nonce.writeUIntBE(number, 5, 6);
  nonce[11] = isLast ? 1 : 0;
  return nonce;
}

export function ageCipher(header: Buffer, fileKey: Uint8Array): ChunkCipher {
  const key = Buffer.from(hkdfSync('sha256', fileKey, header.subarray(-NONCE_BYTES), 'payload', KEY_BYTES));
  const options = { authTagLength: MAC_BYTES };
  return {
    header,
    fileKey,
    encrypt(number, isLast, plain) {
      const cipher = createCipheriv(ALGORITHM, key, nonceOf(number, isLast), options);
      const encrypted = cipher.update(plain);
      cipher.final();
      return [encrypted, cipher.getAuthTag()];
    },
    decrypt(number, isLast, stored) {
      const length = totalBytes(stored) - MAC_BYTES;
      if (length < 0) return undefined;
      const cipher = createDecipheriv(ALGORITHM, key, nonceOf(number, isLast), options);
      cipher.setAuthTag(joined(afterBytes(stored, length)));
      const plain = firstBytes(stored, length).map((part) => cipher.update(part));
      return attempt(() => cipher.final()) && plain;
    },
  };
}

/** Returns the header and the nonce at the start of an age file, or undefined if they are not there. */
export function ageHeaderIn(start: Buffer): Buffer | undefined {
  const macLine = /\n--- [\w+/]{43}\n/.exec(start.toString('latin1'));
  return macLine ? start.subarray(0, macLine.index + macLine[0].length + NONCE_BYTES) : undefined;
}
