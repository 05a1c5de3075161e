import type { BufferFigures } from '../shared/device/buffer-figures.js';
import { TapeError, toTapeError } from '../shared/system/errors.js';
import { formatSize } from '../shared/text/sizes.js';
import type { Connection } from './connection.js';

const MAX_FIGURES_BYTES = 1024;

/** What a client knows of the drive buffer in front of its open device. Queries never fail, and delay nothing. */
export class RemoteBuffer {
  private size: number | undefined;

  constructor(private readonly connection: Connection) {}

  /** Call once the server has been allowed to buffer writes. */
  async learnSize(): Promise<void> {
    this.size = (await this.ask())?.size;
  }

  /** Call just ahead of the close. */
  async report(): Promise<void> {
    const { onDriveBuffer } = this.connection.route;
    const figures = onDriveBuffer && (await this.ask());
    if (figures) onDriveBuffer(figures);
  }

  /** Adds a warning to a lost link's error, since bytes that had arrived may not have reached the tape. */
  withWarning(cause: unknown): TapeError {
    const error = toTapeError(cause);
    if (this.size === undefined || error.code !== 'ERR_CONNECTION_LOST') return error;
    const warning = `up to ${formatSize(this.size)} of what had arrived may have been only in the server's drive buffer`;
    return new TapeError(error.code, `${error.reason}, and ${warning}`);
  }

  private async ask(): Promise<BufferFigures | undefined> {
    if (!this.connection.isTapewire) return undefined;
    const asking = this.connection.fetchJson({ kind: 'buffer' }, MAX_FIGURES_BYTES);
    const { size, fill, peakFill, stops }: Partial<BufferFigures> = await asking.catch(() => ({}));
    const figures = { size, fill, peakFill, stops };
    return Object.values(figures).every(Number.isSafeInteger) ? (figures as BufferFigures) : undefined;
  }
}
