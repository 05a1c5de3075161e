import { crc32 } from 'node:zlib';
import { openAddress, TO_READ, type Target, type TransferOptions } from '../../client/open-address.js';
import { RecordWriter } from '../../client/record-writer.js';
import { WriteWindow } from '../../client/write-window.js';
import { tapeStatusOf, totalBytes, type BulkDevice, type TapeStatus } from '../../shared/device.js';
import { hasCode, usageError, type TapeError } from '../../shared/errors.js';
import { BLOCK } from '../format/block.js';
import type { Job } from '../job.js';
import { FINGERPRINT_BYTES, mediumOf, type VolumeTrace } from './used-media.js';
import { readBack, spaceBack } from './verify.js';

export interface WrittenVolumeOptions extends TransferOptions {
  recordSize: number;
  volumeSize?: number | undefined;
  verify?: boolean | undefined;
}

/** One volume while it is being written. */
export class WrittenVolume {
  readonly writer: RecordWriter;
  private fingerprint: Buffer | undefined;
  /** Bytes of a refused record that a file kept all the same. */
  private extra = 0;
  private crc = 0;
  private closed = false;

  private constructor(
    private readonly device: BulkDevice,
    private readonly target: Target,
    /** Undefined for a file or a pipe. */
    readonly tape: TapeStatus | undefined,
    /** The offset at which writing began; undefined for a tape or a pipe. */
    private readonly start: number | undefined,
    private readonly options: WrittenVolumeOptions,
    private readonly job: Job,
    private readonly onStored: (bytes: Buffer) => void,
  ) {
    const window = new WriteWindow(device, {
      window: options.window,
      limit: options.volumeSize,
      onStored: (records) => this.confirm(records),
    });
    this.writer = new RecordWriter(window, options.recordSize);
  }

  /** Takes over the device, and writes from where it stands. */
  static async on(
    device: BulkDevice,
    target: Target,
    options: WrittenVolumeOptions,
    job: Job,
    onStored: (bytes: Buffer) => void,
  ): Promise<WrittenVolume> {
    try {
      const tape = await tapeStatusOf(device);
      const start = tape ? undefined : await device.seek(0, 'current').catch(() => undefined);
      if (options.verify && !tape && start === undefined) throw usageError('a pipe cannot be read back; leave out -W');
      return new WrittenVolume(device, target, tape, start, options, job, onStored);
    } catch (error) {
      await device.close().catch(() => undefined);
      throw error;
    }
  }

  get stored(): number {
    return this.writer.window.stored + this.extra;
  }

  /** Undefined for a pipe. `extended` is the start of the archive that this volume adds to. */
  async trace(extended: Buffer | undefined): Promise<VolumeTrace | undefined> {
    const { device, target, tape, start, fingerprint } = this;
    if (!fingerprint || (!tape && start === undefined)) return undefined;
    return {
      fingerprint: extended ?? fingerprint,
      onTape: tape && { file: tape.fileNumber, record: extended ? 0 : tape.blockNumber },
      medium: await mediumOf(device, target, tape !== undefined),
    };
  }

  /** After a refusal: the bytes that must go on the next volume. Throws unless this one holds whole blocks before them. */
  async takeUnstored(): Promise<Buffer[]> {
    const { window, partial } = this.writer;
    const rest = Buffer.from(partial);
    await window.drain();
    const { error, gap, partial: taken = 0 } = window.refusal!;
    // GNU rmt does not say how much of a refused record it wrote.
    const extra =
      this.start === undefined || !hasCode(error, 'ENOSPC')
        ? taken
        : (await this.device.seek(0, 'current')) - this.start - window.stored;
    if (!hasCode(error, 'ENOSPC') || gap || extra % BLOCK !== 0) throw this.failure();
    const [first, ...others] = window.unstored;
    if (extra > 0) this.confirm([first!.subarray(0, (this.extra = extra))]);
    return [first!.subarray(extra), ...others, rest];
  }

  failure(): TapeError {
    const { window } = this.writer;
    return window.failure(this.job.progress.bytes - window.stored);
  }

  /** Resolves when the volume is stored and, if that was asked for, has been read back. */
  async close(): Promise<void> {
    const { device, tape, options } = this;
    const written = { bytes: this.stored, crc: this.crc, recordSize: options.recordSize };
    const verify = options.verify && written.bytes > 0;
    if (verify && tape) {
      await device.operate('weof');
      await device.operate('bsf');
      await spaceBack(device, tape.blockSize ? written.bytes / tape.blockSize : this.writer.window.storedRecords);
      // Even after a difference the head must pass the filemark, or the next archive would overwrite this one's tail.
      await readBack(device, written, this.job).finally(() => device.operate('fsf'));
    }
    this.closed = true;
    await device.close();
    if (!verify || tape) return;
    const file = await openAddress(this.target, TO_READ, options, true);
    await file
      .seek(this.start!)
      .then(() => readBack(file, written, this.job))
      .finally(() => file.close());
  }

  async abandon(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    await this.writer.window.drain();
    await this.device.close().catch(() => undefined);
  }

  private confirm(records: Buffer[]): void {
    this.fingerprint ??= Buffer.concat(records, Math.min(FINGERPRINT_BYTES, totalBytes(records)));
    for (const record of records) {
      if (this.options.verify) this.crc = crc32(record, this.crc);
      this.onStored(record);
    }
    this.job.moved(totalBytes(records), records.length);
  }
}
