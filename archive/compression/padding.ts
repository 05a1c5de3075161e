// What may follow a compressor's output on a medium. Most programs take any other byte for damage.
import { TapeError } from '../../shared/system/errors.js';
import { skippableFrame } from './frames.js';
import { detectCompression, isFramed, type Compression } from './kinds.js';

/**
 * A tape takes a short last record, unless its drive is set to fixed blocks. A disk keeps its old bytes behind ours.
 */
export type MediumEnd = 'exact' | 'any record' | 'fixed blocks' | 'disk';

const REFUSAL_REASONS: Partial<Record<MediumEnd, string>> = {
  'fixed blocks':
    'the drive is set to fixed blocks, and the program might not read its output back with their padding; run "mt setblk 0" first',
  disk: 'a disk does not show where the output of the program ends, so it might not read back; write to a file or a tape',
};

export class Padding {
  private isFramed = false;

  constructor(
    private readonly compression: Compression,
    private readonly end: MediumEnd,
    private readonly recordSize: number,
  ) {}

  /**
   * Call with the output's first block, before that is written. Throws if the medium would make such output unreadable.
   */
  checkStart(start: Buffer): void {
    const kind = detectCompression(start);
    this.isFramed = isFramed(kind);
    // lzma passes over padding only with a flag, which another program would not be given.
    const takesPadding = typeof this.compression === 'string' || (kind !== undefined && kind !== 'lzma');
    const reason = takesPadding ? undefined : REFUSAL_REASONS[this.end];
    if (reason) throw new TapeError('ERR_COMPRESSION', `nothing was written: ${reason}`);
  }

  /** Returns the padding for an output of `length` bytes. */
  behind(length: number): Buffer {
    const { compression, end, recordSize } = this;
    const isPadded = end === 'fixed blocks' || (end === 'any record' && typeof compression === 'string');
    const gap = isPadded ? (recordSize - (length % recordSize)) % recordSize : 0;
    return this.isFramed && gap > 0 ? skippableFrame(gap, recordSize) : Buffer.alloc(gap);
  }
}
