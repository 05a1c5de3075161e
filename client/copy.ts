import { tapeStatusOf, type BulkDevice, type TapeStatus } from '../shared/device/device.js';
import { totalBytes } from '../shared/system/buffers.js';
import { finishAll, orUndefinedOn, throwIfAborted, toTapeError, usageError } from '../shared/system/errors.js';
import type { Size } from '../shared/text/sizes.js';
import { parseAddress } from './address.js';
import {
  emptyPipe,
  hasRemoteImageName,
  isLocalImage,
  isNullDevice,
  onlyFilemarks,
  refuseSameEnds,
  remoteImageToTape,
  tapeToRemoteImage,
} from './copy-refusals.js';
import { warnOfUnknownOptions } from './known-options.js';
import { nameOfTarget, openAddress, TO_REPLACE, type Target, type TransferOptions } from './open-address.js';
import { checkedRecordSize, DEFAULT_RECORD_BYTES, RecordWriter } from './record-writer.js';
import { SourceReader, tooFewFiles } from './source-reader.js';
import { checkedWindow } from './window-size.js';
import { writeFailure, WriteWindow } from './write-window.js';

export interface CopyProgress {
  bytes: number;
  records: number;
  files: number;
}

export interface CopyOptions extends TransferOptions {
  /** The size of the records that bytes from a file or a pipe are cut into; 10240 by default. */
  recordSize?: Size;
  /** Fills the last of those records with zeros. */
  pad?: boolean;
  /** How many of a tape's files to copy: by default all of them to a tape, and one to anything else. */
  files?: number;
  onProgress?: (progress: Readonly<CopyProgress>) => void;
}

const FILE_END = Buffer.alloc(0);

/** Adds the operation and the address of the source or target to a failure of `work`. */
function at<T>(target: Target, operation: string, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) =>
    Promise.reject(toTapeError(error, { operation, address: nameOfTarget(target) })),
  );
}

class Copy {
  readonly progress: CopyProgress = { bytes: 0, records: 0, files: 0 };
  private sink: BulkDevice | undefined;
  private window: WriteWindow | undefined;
  /** What was read before the target was opened: a number of empty files, then one record. */
  private readonly start: { emptyFiles: number; record?: Buffer | undefined } = { emptyFiles: 0 };

  constructor(
    private readonly source: SourceReader,
    private readonly from: Target,
    private readonly to: Target,
    private readonly options: CopyOptions,
  ) {}

  async run(): Promise<void> {
    const { source, from, to, options } = this;
    this.checkKinds();
    // Opening the target may truncate it, so first check that the source has data.
    await (source.tape ? this.startOnTape() : this.startOnBytes());
    this.sink ??= await openAddress(to, TO_REPLACE, options, { overlap: true });
    const sinkTape = await at(to, 'status', tapeStatusOf(this.sink));
    if (sinkTape && !source.tape && hasRemoteImageName(from, options)) throw remoteImageToTape(from);
    await this.copyFiles(this.sink, sinkTape);
  }

  async close(): Promise<void> {
    await this.window?.drain();
    await finishAll(
      async () => this.sink && at(this.to, 'close', this.sink.close()),
      () => at(this.from, 'close', this.source.close()),
    );
  }

  private checkKinds(): void {
    const { source, from, to, options } = this;
    if (source.tape) {
      if (hasRemoteImageName(to, options)) throw tapeToRemoteImage(to);
      return;
    }
    if ((options.files ?? 1) > 1) throw usageError('only a tape has several files; leave out files=');
    if (hasRemoteImageName(from, options) && isLocalImage(to, options)) throw remoteImageToTape(from);
  }

  /** An empty file is copied. An empty pipe is refused, since it is what a failed program leaves. */
  private async startOnBytes(): Promise<void> {
    const { source, from } = this;
    this.start.record = await at(from, 'read', source.read());
    if (this.start.record?.length || isNullDevice(from, this.options)) return;
    if ((await source.device.seek(0, 'current').catch(() => undefined)) === undefined) throw emptyPipe();
  }

  /** Reads past filemarks to the first record, within the number of files to copy. */
  private async startOnTape(): Promise<void> {
    const { start, from } = this;
    let { files } = this.options;
    do {
      const record = await at(from, 'read', this.source.read());
      if (!record) throw this.ofSource(start.emptyFiles === 0 ? tooFewFiles(0) : onlyFilemarks());
      if (record.length > 0) {
        start.record = record;
        return;
      }
      start.emptyFiles++;
      files ??= (await this.isTargetATape()) ? Infinity : 1;
    } while (start.emptyFiles < files);
    // A stream has no contents to lose.
    if (typeof this.to === 'string') throw this.ofSource(onlyFilemarks());
  }

  /** Creates and truncates no file. A drive stays open, since a close could rewind it. */
  private async isTargetATape(): Promise<boolean> {
    const { to, options } = this;
    if (typeof to !== 'string') return false;
    if (isLocalImage(to, options) || parseAddress(to, options.forceLocal).inBucket) return true;
    this.sink = await openAddress(to, { access: 'write' }, options, { overlap: true }).catch(orUndefinedOn('ENOENT'));
    return this.sink !== undefined && (await at(to, 'status', tapeStatusOf(this.sink))) !== undefined;
  }

  private async copyFiles(sink: BulkDevice, sinkTape: TapeStatus | undefined): Promise<void> {
    const { options, progress } = this;
    const { tape } = this.source;
    const onStored = (records: Buffer[]): void => {
      progress.bytes += totalBytes(records);
      progress.records += records.length;
      options.onProgress?.(progress);
    };
    const window = new WriteWindow(sink, { window: options.window, onStored });
    this.window = window;
    const writer = this.writerFor(window, sinkTape);
    const files = tape ? (options.files ?? (sinkTape ? Infinity : 1)) : 1;
    while (progress.files < files) {
      if ((await this.copyRecords(window, writer)) === 'end of data') {
        if (files === Infinity) return;
        throw this.ofSource(tooFewFiles(progress.files));
      }
      await (writer ? writer.finish({ pad: options.pad ?? false }) : window.drain());
      this.check(window);
      // A close writes a filemark only after a record. Without one, old data would pass for the copy of an empty
      // source.
      if (sinkTape && (tape || window.added === 0)) await at(this.to, 'weof', sink.operate('weof'));
      progress.files++;
    }
  }

  /** Returns undefined if records are copied as they are. */
  private writerFor(window: WriteWindow, sinkTape: TapeStatus | undefined): RecordWriter | undefined {
    const recordSize = checkedRecordSize(this.options.recordSize);
    const { tape } = this.source;
    const keepsRecords = tape && sinkTape && recordSize === undefined;
    if (!keepsRecords) return new RecordWriter(window, recordSize ?? DEFAULT_RECORD_BYTES);
    // In fixed block mode, one read returns many records.
    return tape.blockSize ? new RecordWriter(window, tape.blockSize) : undefined;
  }

  /** Copies one file's records, and returns what ended the file. */
  private async copyRecords(
    window: WriteWindow,
    writer: RecordWriter | undefined,
  ): Promise<'end of file' | 'end of data'> {
    for (;;) {
      const record = this.takeStart() ?? this.source.take() ?? (await this.read(window, writer));
      if (!record) return 'end of data';
      if (record.length === 0) return 'end of file';
      if (writer) await writer.write(record);
      else window.addCopy(record);
      if (window.full) await window.room();
      this.check(window);
    }
  }

  private takeStart(): Buffer | undefined {
    const { start } = this;
    if (start.emptyFiles > 0) {
      start.emptyFiles--;
      return FILE_END;
    }
    const { record } = start;
    start.record = undefined;
    return record;
  }

  /** After a read error, the data before it is still written: it may be all that can be saved. */
  private async read(window: WriteWindow, writer: RecordWriter | undefined): Promise<Buffer | undefined> {
    try {
      return await at(this.from, 'read', this.source.read());
    } catch (error) {
      throwIfAborted(this.options.signal);
      await (writer ? writer.finish({ pad: false }) : window.drain());
      throw error;
    }
  }

  private ofSource(error: unknown): Error {
    return toTapeError(error, { address: nameOfTarget(this.from) });
  }

  private check({ refusal, stored }: WriteWindow): void {
    throwIfAborted(this.options.signal);
    if (refusal) throw toTapeError(writeFailure(refusal, stored), { address: nameOfTarget(this.to) });
  }
}

/** Copies between any two addresses or streams. From tape to tape, records and filemarks are kept. */
export async function copyData(from: Target, to: Target, options: CopyOptions = {}): Promise<CopyProgress> {
  warnOfUnknownOptions(options);
  checkedRecordSize(options.recordSize);
  checkedWindow(options.window);
  // The target is opened only after the first record, which may take hours, so check its address now.
  if (typeof to === 'string') parseAddress(to, options.forceLocal);
  refuseSameEnds(from, to, options);
  const source = await SourceReader.open(from, { ...options, recordSize: undefined });
  const copy = new Copy(source, from, to, options);
  try {
    await copy.run();
  } catch (error) {
    await copy.close().catch(() => undefined);
    throw error;
  }
  await copy.close();
  return copy.progress;
}
