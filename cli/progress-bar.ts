import { createRequire } from 'node:module';
import { isatty } from 'node:tty';
import type { SingleBar } from 'cli-progress';
import { formatSize } from '../shared/text/sizes.js';

const REDRAW_MS = 200;
const SWEEP = 20;

export function formatRate(bytes: number, seconds: number): string {
  return `${formatSize(bytes / Math.max(seconds, 0.001))}/s`;
}

/** Bytes and rate on stderr, when that is a terminal. The total is not known in advance, so the bar sweeps. */
export class ProgressBar {
  private readonly started = performance.now();
  private readonly enabled = isatty(2);
  private bar: SingleBar | undefined;
  private drawnAt = -Infinity;
  private frame = 0;

  get seconds(): number {
    return (performance.now() - this.started) / 1000;
  }

  show(bytes: number): void {
    if (!this.enabled || performance.now() - this.drawnAt < REDRAW_MS) return;
    this.drawnAt = performance.now();
    const payload = {
      size: formatSize(bytes),
      rate: formatRate(bytes, this.seconds),
      seconds: Math.floor(this.seconds),
    };
    if (!this.bar) {
      const { SingleBar } = createRequire(import.meta.url)('cli-progress') as typeof import('cli-progress');
      this.bar = new SingleBar({
        format: '[{bar}] {size}  {rate}  {seconds} s',
        barsize: SWEEP,
        clearOnComplete: true,
        linewrap: true,
      });
      this.bar.start(SWEEP, 0, payload);
    }
    this.bar.update(this.frame % (SWEEP + 1), payload);
    this.frame++;
  }

  /** Clears the line, for other output or for good. The next `show` draws it again. */
  hide(): void {
    this.bar?.stop();
    this.bar = undefined;
  }
}
