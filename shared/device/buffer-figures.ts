import { counted } from '../text/counted.js';
import { formatSize } from '../text/sizes.js';

/** What a server's buffer beside a drive holds and has done. The first three are bytes. */
export interface BufferFigures {
  size: number;
  fill: number;
  peakFill: number;
  /** How often the drive had to stop in mid-stream, because the buffer was empty or, in reading, full. */
  stops: number;
}

/** The figures of a job that has opened a drive more than once. */
export function addFigures(earlier: BufferFigures | undefined, later: BufferFigures): BufferFigures {
  if (!earlier) return later;
  return { ...later, peakFill: Math.max(earlier.peakFill, later.peakFill), stops: earlier.stops + later.stops };
}

/** The end of a summary line. It is empty if no buffer has held anything. */
export function bufferSummary(figures: BufferFigures | undefined): string {
  if (!figures?.peakFill) return '';
  const { size, peakFill, stops } = figures;
  const percent = Math.round((100 * peakFill) / size);
  return `; the drive buffer of ${formatSize(size)} was up to ${percent}% full, with ${counted(stops, 'stop')}`;
}

/** Gathers what drive buffers have done during a command, for its last line. */
export class BufferReport {
  private figures: BufferFigures | undefined;

  readonly note = (figures: BufferFigures): void => {
    this.figures = addFigures(this.figures, figures);
  };

  get summary(): string {
    return bufferSummary(this.figures);
  }
}
