// Compresses frames on threads, and spends little on those that would not shrink.
import { compressInto, FAST_LEVEL } from '../../shared/system/zstd.js';
import { KIB } from '../../shared/text/sizes.js';
import { FRAME_BYTES } from './frame.js';

/** A frame that would keep more of its size is stored raw, which is quicker to read. */
const MAX_SHARE = 0.98;
const SAMPLES = 8;
const SAMPLE_BYTES = 2 * KIB;

function shrink(plain: Buffer, room: Buffer): Promise<Buffer | undefined> {
  return compressInto(room.subarray(0, Math.floor(plain.length * MAX_SHARE)), plain, FAST_LEVEL);
}

function sampleOf(plain: Buffer): Buffer {
  const step = FRAME_BYTES / SAMPLES;
  return Buffer.concat(
    Array.from({ length: SAMPLES }, (_, index) => plain.subarray(index * step).subarray(0, SAMPLE_BYTES)),
  );
}

export class FrameCompressor {
  private hasLastShrunk = true;

  /** Returns a zstd frame in `room`, or undefined if the bytes do not shrink. */
  async compress(plain: Buffer, room: Buffer): Promise<Buffer | undefined> {
    if (!this.hasLastShrunk && !(await shrink(sampleOf(plain), room))) return undefined;
    const body = await shrink(plain, room);
    this.hasLastShrunk = body !== undefined;
    return body;
  }
}
