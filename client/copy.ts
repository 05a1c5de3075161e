import { tapeStatusOf, type BulkDevice, type TapeStatus } from '../shared/device/device.js';
import { totalBytes } from '../shared/system/buffers.js';
import { TapeError, throwIfAborted, toTapeError, usageError } from '../shared/system/errors.js';
import { isSameFile } from '../shared/system/file-identity.js';
import { counted } from '../shared/text/counted.js';
import { warnOfUnknownOptions } from './known-options.js';
import { nameOfTarget, openAddress, TO_READ, TO_REPLACE, type Target, type TransferOptions } from './open-address.js';
import { isEndOfData } from './end-of-data.js';
import { RecordReader } from './record-reader.js';
import { checkedRecordSize, DEFAULT_RECORD_BYTES, RecordWriter } from './record-writer.js';
import { writeFailure, WriteWindow } from './write-window.js';

export interface CopyProgress {
  bytes: number;
  records: number;
  files: number;
}

export interface CopyOptions extends TransferOptions {
  /** The size of the records that bytes from a file or a pipe are cut into; 10240 by default. */
  recordSize?: number;
  /** Fills the last of those records with zeros. */
  pad?: boolean;
  /** How many of a tape's files to copy: by default all of them to a tape, and one to anything else. */
  files?: number;
  onProgress?: (progress: Readonly<CopyProgress>) => void;
}

/** Names the end of the copy at which `work` failed. */
function at<T>(target: Target, operation: string, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) =>
    Promise.reject(toTapeError(error, { operation, address: nameOfTarget(target) })),
  );
}

class Copy {
  readonly progress: CopyProgress = { bytes: 0, records: 0, files: 0 };
  readonly reader: RecordReader;
  readonly window: WriteWindow;

  constructor(
    private readonly from: { target: Target; device: BulkDevice },
    private readonly to: { target: Target; device: BulkDevice },
    private readonly options: CopyOptions,
  ) {
    this.reader = new RecordReader(from.device, { window: options.window });
    const onStored = (records: Buffer[]): void => {
      this.progress.bytes += totalBytes(records);
      this.progress.records += records.length;
      options.onProgress?.(this.progress);
    };
    this.window = new WriteWindow(to.device, { window: options.window, onStored });
  }

  async run(): Promise<void> {
    const { from, to, window, options } = this;
    const source = await at(from.target, 'status', tapeStatusOf(from.device));
    const sink = await at(to.target, 'status', tapeStatusOf(to.device));
    const files = this.filesToCopy(source, sink);
    const writer = this.writerFor(source, sink);
    for (let file = 0; file < files; file++) {
      const before = window.added;
      const end = await this.copyRecords(source, writer);
      await (writer ? writer.finish({ pad: options.pad ?? false }) : window.drain());
      this.check();
      if (end === 'end of data') {
        const wasExpected = files !== Infinity || file === 0;
        if (window.added === before && wasExpected) throw this.tooFewFiles(file);
        return;
      }
      // Closing marks only a tape that was written to. Its old data would pass for the copy of an empty source.
      if (sink && (source || window.added === 0)) await at(to.target, 'weof', to.device.operate('weof'));
      this.progress.files++;
    }
  }

  private filesToCopy(source: TapeStatus | undefined, sink: TapeStatus | undefined): number {
    if (!source) return 1;
    return this.options.files ?? (sink ? Infinity : 1);
  }

  /** Undefined where each record is copied as it is. */
  private writerFor(source: TapeStatus | undefined, sink: TapeStatus | undefined): RecordWriter | undefined {
    const { recordSize } = this.options;
    const keepsRecords = source && sink && recordSize === undefined;
    if (!keepsRecords) return new RecordWriter(this.window, recordSize ?? DEFAULT_RECORD_BYTES);
    // In fixed block mode, one read gives many records.
    return source.blockSize ? new RecordWriter(this.window, source.blockSize) : undefined;
  }

  /** Copies one file's records, and says what ended it. */
  private async copyRecords(
    source: TapeStatus | undefined,
    writer: RecordWriter | undefined,
  ): Promise<'end of file' | 'end of data'> {
    const { window } = this;
    for (;;) {
      const record = this.reader.take() ?? (await at(this.from.target, 'read', this.read(source !== undefined)));
      if (!record) return 'end of data';
      if (record.length === 0) return 'end of file';
      if (writer) await writer.write(record);
      else window.addCopy(record);
      if (window.full) await window.room();
      this.check();
    }
  }

  private tooFewFiles(copied: number): TapeError {
    const left = copied === 0 ? 'no more files' : `only ${counted(copied, 'more file')}`;
    return new TapeError('EIO', `the tape has ${left}; see "tapewire tape map"`, {
      operation: 'read',
      address: nameOfTarget(this.from.target),
    });
  }

  /** Empty at a filemark, and undefined at the end of a tape's data. */
  private async read(isTape: boolean): Promise<Buffer | undefined> {
    const { device } = this.from;
    try {
      const record = await this.reader.read();
      return record.length === 0 && isTape && (await device.status()).flags.includes('EOD') ? undefined : record;
    } catch (error) {
      if (isTape && (await isEndOfData(device, error))) return undefined;
      throw error;
    }
  }

  private check(): void {
    const { refusal, stored } = this.window;
    throwIfAborted(this.options.signal);
    if (refusal) throw toTapeError(writeFailure(refusal, stored), { address: nameOfTarget(this.to.target) });
  }
}

/** Copies between any two addresses or streams. From tape to tape, records and filemarks are kept. */
export async function copyData(from: Target, to: Target, options: CopyOptions = {}): Promise<CopyProgress> {
  warnOfUnknownOptions(options);
  if (options.recordSize !== undefined) checkedRecordSize(options.recordSize);
  if (from === to || (typeof from === 'string' && typeof to === 'string' && isSameFile(from, to))) {
    throw usageError('the source and the target are the same, and the copy would destroy it; name another target');
  }
  // The source comes first: opening the target may empty it.
  const source = await openAddress(from, TO_READ, options, { overlap: true });
  let sink: BulkDevice | undefined;
  let copy: Copy | undefined;
  const closeSource = async (): Promise<void> => {
    try {
      await copy?.reader.stop();
    } finally {
      await source.close();
    }
  };
  const close = async (): Promise<void> => {
    await copy?.window.drain();
    try {
      if (sink) await at(to, 'close', sink.close());
    } finally {
      await at(from, 'close', closeSource());
    }
  };
  try {
    if ((options.files ?? 1) > 1 && !(await at(from, 'status', tapeStatusOf(source)))) {
      throw usageError('only a tape has several files; leave out files=');
    }
    sink = await openAddress(to, TO_REPLACE, options, { overlap: true });
    copy = new Copy({ target: from, device: source }, { target: to, device: sink }, options);
    await copy.run();
  } catch (error) {
    await close().catch(() => undefined);
    throw error;
  }
  await close();
  return copy.progress;
}
