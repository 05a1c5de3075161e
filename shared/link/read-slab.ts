import type { OnReadOpts } from 'node:net';
import { KIB, MIB } from '../text/sizes.js';

const SLAB_BYTES = MIB;
const MIN_READ = 256 * KIB;
const MAX_SPARE = 4;

/** Memory for a socket to read into. By default, Node allocates a new buffer of at most 64 KiB for every read. */
export class ReadSlab {
  private slab: Buffer = Buffer.allocUnsafeSlow(SLAB_BYTES);
  private filled = 0;
  private readonly full: Buffer[] = [];
  private readonly spare: Buffer[] = [];

  /** Call when no chunk delivered so far is in use any more. */
  releaseChunks(): void {
    if (this.full.length > 0) this.spare.push(...this.full.splice(0));
  }

  onread(receive: (chunk: Buffer) => void): OnReadOpts {
    return {
      buffer: () => {
        if (SLAB_BYTES - this.filled < MIN_READ) {
          if (this.full.length < MAX_SPARE) this.full.push(this.slab);
          this.slab = this.spare.pop() ?? Buffer.allocUnsafeSlow(SLAB_BYTES);
          this.filled = 0;
        }
        return this.slab.subarray(this.filled);
      },
      callback: (length) => {
        const chunk = this.slab.subarray(this.filled, this.filled + length);
        this.filled += length;
        receive(chunk);
        return true;
      },
    };
  }
}
