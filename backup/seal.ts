// After its end blocks, each archive of a backup carries its own checksum. A rebuilt catalog would otherwise vouch for
// whatever the tape holds by then.
import { createHash } from 'node:crypto';
import { BLOCK } from '../archive/tar/block.js';
import type { ByteInput } from '../archive/tar/bytes.js';
import { encodeGlobalHeader } from '../archive/tar/encode-header.js';

const SEAL = / comment=tapewire seal 1 sha256 ([\da-f]{64}) problems (\d+)\n/;

/** Counts and hashes an archive's bytes. */
export class Digest {
  bytes = 0;
  private readonly hash = createHash('sha256');

  readonly add = (chunk: Buffer): void => {
    this.hash.update(chunk);
    this.bytes += chunk.length;
  };

  get sums(): { bytes: number; sha256: string } {
    return { bytes: this.bytes, sha256: this.hash.copy().digest('hex') };
  }
}

/** In the form of an empty pax archive, so that `tar -i` reads through it. */
export function encodeSeal(sha256: string, problems: number): Buffer[] {
  return [
    ...encodeGlobalHeader([['comment', `tapewire seal 1 sha256 ${sha256} problems ${problems}`]]),
    Buffer.alloc(2 * BLOCK),
  ];
}

export async function readSeal(input: ByteInput): Promise<{ sha256: string; problems: number } | undefined> {
  const [, sha256, problems] = SEAL.exec((await input.exactly(2 * BLOCK)).toString('latin1', BLOCK)) ?? [];
  return sha256 === undefined ? undefined : { sha256, problems: Number(problems) };
}
