import { addFigures, bufferSummary, type BufferFigures } from '../shared/device/buffer-figures.js';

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
