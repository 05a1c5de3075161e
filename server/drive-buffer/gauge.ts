import type { BufferFigures } from '../../shared/device/buffer-figures.js';

/** The drive starts when the buffer is this full, or, in reading, this empty. */
export const START_MARK = 0.8;

/** Counts the memory that one drive's buffer uses, and the stops of the drive. */
export class Gauge {
  fill = 0;
  private peakFill = 0;
  private stops = 0;

  constructor(readonly size: number) {}

  get figures(): BufferFigures {
    const { size, fill, peakFill, stops } = this;
    return { size, fill, peakFill, stops };
  }

  add(bytes: number): void {
    this.fill += bytes;
    this.peakFill = Math.max(this.peakFill, this.fill);
  }

  remove(bytes: number): void {
    this.fill -= bytes;
  }

  noteStop(): void {
    this.stops++;
  }
}
