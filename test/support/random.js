import { createCipheriv, createHash } from 'node:crypto';

/** The same numbers and bytes for the same seed. */
export function seeded(seed) {
  const stream = createCipheriv('aes-256-ctr', createHash('sha256').update(String(seed)).digest(), Buffer.alloc(16));
  const bytes = (count) => stream.update(Buffer.alloc(count));
  const below = (limit) => bytes(6).readUIntLE(0, 6) % limit;
  return { bytes, below, pick: (choices) => choices[below(choices.length)] };
}
