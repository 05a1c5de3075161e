import { createRequire } from 'node:module';
import { isatty } from 'node:tty';
import type { SingleBar } from 'cli-progress';
import { formatDuration, SECOND } from '../shared/text/durations.js';
import { printable } from '../shared/text/quoting.js';
import { formatSize } from '../shared/text/sizes.js';
import { truncatedStart } from './text-width.js';

const REDRAW_MS = 200;
const BAR_WIDTH = 20;
const USUAL_COLUMNS = 80;
/** The rate over a shorter time is too noisy for an estimate. */
const SECONDS_BEFORE_ESTIMATE = 1;

interface ProgressDetails {
  totalBytes?: number | undefined;
  file?: string | undefined;
}

export function formatRate(bytes: number, seconds: number): string {
  return `${formatSize(bytes / Math.max(seconds, 0.001))}/s`;
}

/** Shows bytes and rate on stderr, when that is a terminal. Where the total is not known, the bar sweeps. */
export class ProgressBar {
  readonly isShown = isatty(2);
  private readonly started = performance.now();
  /** The first sample. The wait for a drive comes before it, and must not count towards the time left. */
  private first: { seconds: number; bytes: number } | undefined;
  private bar: SingleBar | undefined;
  private drawnAt = -Infinity;
  private frame = 0;

  get seconds(): number {
    return (performance.now() - this.started) / SECOND;
  }

  show(bytes: number, { totalBytes, file }: ProgressDetails = {}): void {
    if (!this.isShown || performance.now() - this.drawnAt < REDRAW_MS) return;
    this.drawnAt = performance.now();
    const figures = totalBytes ? this.shareText(bytes, totalBytes) : this.plainText(bytes);
    const room = (process.stderr.columns || USUAL_COLUMNS) - `[] ${figures}   `.length - BAR_WIDTH;
    // A line that wrapped could not be drawn over. The end of a name says most.
    const payload = { text: file === undefined ? figures : `${figures}  ${truncatedStart(printable(file), room)}` };
    if (!this.bar) {
      const { SingleBar } = createRequire(import.meta.url)('cli-progress') as typeof import('cli-progress');
      this.bar = new SingleBar({ format: '[{bar}] {text}', barsize: BAR_WIDTH, clearOnComplete: true, linewrap: true });
      this.bar.start(BAR_WIDTH, 0, payload);
    }
    this.bar.update(totalBytes ? (BAR_WIDTH * bytes) / totalBytes : this.frame % (BAR_WIDTH + 1), payload);
    this.frame++;
  }

  /** Clears the line, for other output or for good. The next `show` draws it again. */
  hide(): void {
    this.bar?.stop();
    this.bar = undefined;
  }

  private plainText(bytes: number): string {
    return `${formatSize(bytes)}  ${formatRate(bytes, this.seconds)}  ${Math.floor(this.seconds)} s`;
  }

  private shareText(bytes: number, totalBytes: number): string {
    this.first ??= { seconds: this.seconds, bytes };
    const seconds = this.seconds - this.first.seconds;
    const moved = bytes - this.first.bytes;
    // The total is an estimate, and the job is not done while the bar is there.
    const share = `${Math.min(99, Math.floor((100 * bytes) / totalBytes))}% of ${formatSize(totalBytes)}`;
    if (seconds < SECONDS_BEFORE_ESTIMATE || moved <= 0) return share;
    const left = formatDuration(((totalBytes - bytes) / moved) * seconds * SECOND);
    return `${share}  ${formatRate(moved, seconds)}  ${left} left`;
  }
}
