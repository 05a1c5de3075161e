import { counted } from '../text/counted.js';
import { formatSize } from '../text/sizes.js';

/** Statistics of a server's drive buffer. The first three fields are bytes. */
export interface BufferFigures {
  size: number;
  fill: number;
  peakFill: number;
  /** How often the drive had to stop in mid-stream, because the buffer was empty or, in reading, full. */
  stops: number;
}

/** Combines the figures of two opens of a drive. */
export function addFigures(earlier: BufferFigures | undefined, later: BufferFigures): BufferFigures {
  if (!earlier) return later;
  return { ...later, peakFill: Math.max(earlier.peakFill, later.peakFill), stops: earlier.stops + later.stops };
}

/** Returns the end of a summary line, or an empty string if no buffer was used. */
export function bufferSummary(figures: BufferFigures | undefined): string {
  if (!figures?.peakFill) return '';
  const { size, peakFill, stops } = figures;
  const percent = Math.round((100 * peakFill) / size);
  return `; the drive buffer of ${formatSize(size)} was up to ${percent}% full, with ${counted(stops, 'stop')}`;
}

/** Collects the figures of drive buffers during a command, for its last line. */
export class BufferReport {
  private figures: BufferFigures | undefined;

  readonly note = (figures: BufferFigures): void => {
    this.figures = addFigures(this.figures, figures);
  };

  get summary(): string {
    return bufferSummary(this.figures);
  }
}
