import type { Target } from '../../client/open-address.js';
import { readBackFile, readBackTape } from '../../client/read-back.js';
import { RecordWriter } from '../../client/record-writer.js';
import { MAX_COSTLY_WINDOW } from '../../client/window-size.js';
import { writeFailure, WriteWindow, type WriteRefusal } from '../../client/write-window.js';
import { endOfTape, tapeStatusOf, type BulkDevice, type TapeStatus } from '../../shared/device/device.js';
import { crc32 } from '../../shared/system/crc32.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { hasCode, usageError, type TapeError } from '../../shared/system/errors.js';
import { identityOfTarget } from '../../shared/system/file-identity.js';
import { bytesOf, type Size } from '../../shared/text/sizes.js';
import type { MediumEnd } from '../compression/padding.js';
import type { Reporter } from '../reporter.js';
import { BLOCK } from '../tar/block.js';
import { withIds } from '../tar/volume-header.js';
import { syncStream, unconfirmedMedium, type StorageNeeds } from './confirmed-storage.js';
import { FINGERPRINT_BYTES, type VolumeTrace } from './used-media.js';
import { isMultiVolume, type VolumeHooks, type PlacedVolume, type VolumeOptions } from './volume-changer.js';

export interface WrittenVolumeOptions extends VolumeOptions, StorageNeeds, Pick<VolumeHooks, 'onVolume'> {
  recordSize: number;
  volumeSize?: Size | undefined;
  verify?: boolean | undefined;
}

/** What is written to, and where the writing began. */
type Medium = { kind: 'tape'; status: TapeStatus } | { kind: 'file'; start: number } | { kind: 'pipe' };

type OpenedVolume = Pick<PlacedVolume, 'device'> & Partial<PlacedVolume>;

async function identifyMedium({ device, status: known }: OpenedVolume): Promise<Medium> {
  const status = known ?? (await tapeStatusOf(device));
  if (status) return { kind: 'tape', status };
  const start = await device.seek(0, 'current').catch(() => undefined);
  return start === undefined ? { kind: 'pipe' } : { kind: 'file', start };
}

/** A volume that is being written. */
export class WrittenVolume {
  readonly writer: RecordWriter;
  /** Kept only for `onVolume`. */
  lastRecordCrc = 0;
  private readonly window: WriteWindow;
  private fingerprint: Buffer | undefined;
  /** Bytes of a refused record that the medium kept all the same. */
  private keptOfRefused = 0;
  private crc = 0;
  private closed = false;
  private isAtStart = true;
  private readonly device: BulkDevice;

  private constructor(
    private readonly opened: OpenedVolume,
    private readonly target: Target,
    private readonly medium: Medium,
    private readonly options: WrittenVolumeOptions,
    private readonly reporter: Reporter,
    private readonly onStored: (bytes: Buffer) => void,
  ) {
    this.device = opened.device;
    this.window = new WriteWindow(this.device, {
      window: options.window,
      mostBytes: isMultiVolume(options) ? MAX_COSTLY_WINDOW : undefined,
      limit: bytesOf(options.volumeSize, 'volumeSize'),
      onStored: (records) => this.confirm(records),
    });
    this.writer = new RecordWriter(this.window, options.recordSize);
  }

  /** Takes over the device, and writes from where it stands. */
  static async on(
    opened: OpenedVolume,
    target: Target,
    options: WrittenVolumeOptions,
    reporter: Reporter,
    onStored: (bytes: Buffer) => void,
  ): Promise<WrittenVolume> {
    try {
      const medium = await identifyMedium(opened);
      if (options.verify && medium.kind === 'pipe') throw usageError('a pipe cannot be read back; leave out -W');
      if (options.removeFiles && medium.kind === 'pipe' && typeof target === 'string') throw unconfirmedMedium();
      return new WrittenVolume(opened, target, medium, options, reporter, onStored);
    } catch (error) {
      await opened.device.close().catch(() => undefined);
      throw error;
    }
  }

  get onTape(): boolean {
    return this.medium.kind === 'tape';
  }

  /** A drive that is set to fixed blocks cuts each record into those. */
  get recordOnMedium(): number {
    const blockSize = this.medium.kind === 'tape' ? this.medium.status.blockSize : 0;
    return blockSize || this.options.recordSize;
  }

  get stored(): number {
    return this.window.stored + this.keptOfRefused;
  }

  /** Set once the volume is full, or has failed. */
  get refusal(): WriteRefusal | undefined {
    return this.window.refusal;
  }

  /** The first write must contain the whole first block. */
  write(bytes: Buffer): Promise<void> {
    const { isAtStart } = this;
    this.isAtStart &&= bytes.length === 0;
    return this.writer.write(isAtStart ? withIds(bytes, this.opened) : bytes);
  }

  /** Call before anything is written. */
  async mediumEnd(): Promise<MediumEnd> {
    const { device, medium } = this;
    if (medium.kind === 'tape') return medium.status.blockSize ? 'fixed blocks' : 'any record';
    if (medium.kind === 'pipe') return 'exact';
    // Opening has emptied a file. A disk has a size still, or does not report it.
    const size = await device.seek(0, 'end').catch(() => undefined);
    if (size === medium.start) return 'exact';
    await device.seek(medium.start, 'start');
    return 'disk';
  }

  /** Returns undefined for a pipe. `extended` is the start of the archive that this volume adds to. */
  async trace(extended: Buffer | undefined): Promise<VolumeTrace | undefined> {
    const { medium, fingerprint } = this;
    if (!fingerprint || medium.kind === 'pipe') return undefined;
    const tape = medium.kind === 'tape' ? medium.status : undefined;
    return {
      fingerprint: extended ?? fingerprint,
      onTape: tape && { file: tape.fileNumber, record: extended ? 0 : tape.blockNumber },
      medium: tape ? await this.device.tapeName() : identityOfTarget(this.target),
    };
  }

  /**
   * Returns the bytes that must go on the next volume. Throws unless this one is merely full, and ends on a whole
   * block.
   */
  async takeUnstored(): Promise<Buffer[]> {
    const unsent = Buffer.from(this.writer.partial);
    // A batch that is still in flight may yet show a gap.
    await this.window.drain();
    const { refusal } = this;
    if (!refusal || !this.isMerelyFull(refusal)) throw this.failure();
    const kept = await this.bytesKeptOf(refusal);
    if (kept % BLOCK !== 0) throw this.failure();
    const [refused = Buffer.alloc(0), ...later] = this.window.unstored;
    if (kept > 0) {
      this.keptOfRefused = kept;
      this.confirm([refused.subarray(0, kept)]);
    }
    return [refused.subarray(kept), ...later, unsent];
  }

  /** The refusal, with how much of the archive had been stored on all volumes. */
  failure(): TapeError {
    return writeFailure(this.refusal ?? { stored: 0, error: endOfTape() }, this.reporter.progress.bytes);
  }

  /** Resolves when the volume is stored and, if that was asked for, has been read back. */
  async close(): Promise<void> {
    const { device, medium, options } = this;
    const { recordSize, signal } = options;
    const written = { bytes: this.stored, records: this.window.storedRecords, crc: this.crc, recordSize };
    const verify = options.verify && written.bytes > 0;
    if (verify && medium.kind === 'tape') await readBackTape(device, medium.status, written, signal);
    if (options.removeFiles && medium.kind === 'file') await this.checkHasGrown(medium.start);
    this.closed = true;
    await this.end({ goesOn: !verify && !this.refusal });
    syncStream(this.target);
    if (verify && medium.kind === 'file') await readBackFile(this.target, medium.start, written, options);
  }

  async abandon(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    await this.window.drain();
    await this.end({ goesOn: false }).catch(() => undefined);
  }

  private end(how: { goesOn: boolean }): Promise<void> {
    return this.opened.end ? this.opened.end(how) : this.device.close();
  }

  /** Behind a stock server /dev/null passes for a file, but its offset never moves. */
  private async checkHasGrown(start: number): Promise<void> {
    if ((await this.device.seek(0, 'current')) < start + this.stored) throw unconfirmedMedium();
  }

  private isMerelyFull({ error, gap }: WriteRefusal): boolean {
    if (gap || !hasCode(error, 'ENOSPC')) return false;
    // A stream does not say how much of a failed write it has kept, so only the stated size can end it.
    return (
      typeof this.target === 'string' || this.stored >= (bytesOf(this.options.volumeSize, 'volumeSize') ?? Infinity)
    );
  }

  private async bytesKeptOf({ partial = 0 }: WriteRefusal): Promise<number> {
    if (this.medium.kind !== 'file') return partial;
    // GNU rmt does not say how much of a refused record it wrote.
    const offset = await this.device.seek(0, 'current');
    return offset - this.medium.start - this.window.stored;
  }

  private confirm(records: Buffer[]): void {
    this.fingerprint ??= Buffer.concat(records, Math.min(FINGERPRINT_BYTES, totalBytes(records)));
    for (const record of records) {
      if (this.options.verify) this.crc = crc32(record, this.crc);
      this.onStored(record);
    }
    const last = this.options.onVolume && records.at(-1);
    if (last) this.lastRecordCrc = crc32(last.subarray(-this.recordOnMedium));
    this.reporter.countTransfer(totalBytes(records), records.length);
  }
}
