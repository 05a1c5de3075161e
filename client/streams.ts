import { Readable, Writable } from 'node:stream';
import { tapeStatusOf, type BulkDevice } from '../shared/device/device.js';
import { toTapeError } from '../shared/system/errors.js';
import type { Size } from '../shared/text/sizes.js';
import { warnOfUnknownOptions } from './known-options.js';
import { openAddress, TO_REPLACE, type TransferOptions } from './open-address.js';
import { checkedRecordSize, DEFAULT_RECORD_BYTES, RecordWriter } from './record-writer.js';
import { SourceReader, tooFewFiles } from './source-reader.js';
import { checkedWindow } from './window-size.js';
import { BATCH_BYTES, WriteWindow } from './write-window.js';

export interface ReadStreamOptions extends TransferOptions {
  /** The largest record to accept. By default any is. */
  recordSize?: Size;
  /** Called with the number of bytes read so far. */
  onProgress?: (bytes: number) => void;
}

export interface WriteStreamOptions extends TransferOptions {
  /** 10240 by default. */
  recordSize?: Size;
  /** Fills the last record with zeros. By default it is short, so that the bytes read back exactly. */
  pad?: boolean;
  /** Called with the number of bytes that the device has taken so far. */
  onProgress?: (bytes: number) => void;
}

type Callback = (error?: Error | null) => void;

function callbackAdapter(address: string): (operation: string, work: Promise<unknown>, callback: Callback) => void {
  return (operation, work, callback) =>
    void work.then(
      () => callback(),
      (error) => callback(toTapeError(error, { operation, address })),
    );
}

/** Writes a file, or one file of a tape. `finish` comes only when all of it is stored. */
export function createWriteStream(address: string, options: WriteStreamOptions = {}): Writable {
  warnOfUnknownOptions(options);
  const recordSize = checkedRecordSize(options.recordSize) ?? DEFAULT_RECORD_BYTES;
  checkedWindow(options.window);
  const report = callbackAdapter(address);
  let device: BulkDevice | undefined;
  let writer: RecordWriter;
  const open = async (): Promise<void> => {
    device = await openAddress(address, TO_REPLACE, options, { overlap: true });
    const window: WriteWindow = new WriteWindow(device, {
      window: options.window,
      onStored: () => options.onProgress?.(window.stored),
    });
    writer = new RecordWriter(window, recordSize);
  };
  const check = (): void => writer.window.throwIfRefused();
  const finish = async (): Promise<void> => {
    await writer.finish({ pad: options.pad ?? false });
    check();
    // A close writes a filemark only after a record. Without one, old data would pass for the empty stream.
    if (writer.window.added === 0 && device && (await tapeStatusOf(device))) await device.operate('weof');
  };
  const close = async (): Promise<void> => {
    const closing = device;
    device = undefined;
    await writer?.window.drain();
    await closing?.close();
  };
  return new Writable({
    highWaterMark: BATCH_BYTES,
    signal: options.signal,
    construct: (callback) => report('open', open(), callback),
    write: (chunk: Buffer, _encoding, callback) => report('write', writer.write(chunk).then(check), callback),
    final: (callback) =>
      report('write', finish(), (error) => (error ? callback(error) : report('close', close(), callback))),
    destroy: (error, callback) => report('close', close(), (closeError) => callback(error ?? closeError)),
  });
}

/**
 * Reads a file, or a tape up to its next filemark, and fails if the tape has none. If the stream is destroyed early,
 * the head moves back over what was fetched ahead.
 */
export function createReadStream(address: string, options: ReadStreamOptions = {}): Readable {
  const recordSize = checkedRecordSize(options.recordSize);
  checkedWindow(options.window);
  const report = callbackAdapter(address);
  let opening: Promise<SourceReader> | undefined;
  let closed = false;
  let bytes = 0;
  const close = async (): Promise<void> => {
    const opened = await opening?.catch(() => undefined);
    if (!opened || closed) return;
    closed = true;
    await opened.close();
  };
  const read = async (): Promise<void> => {
    opening ??= SourceReader.open(address, { ...options, recordSize });
    const source = await opening;
    if (stream.destroyed) return;
    const record = await source.read();
    if (!record) throw tooFewFiles(0);
    bytes += record.length;
    options.onProgress?.(bytes);
    // A reader that has seen the end may open the drive again at once.
    if (record.length === 0) await close();
    stream.push(record.length > 0 ? record : null);
  };
  const stream: Readable = new Readable({
    // The stream buffers nothing, so that the head can be put back to just after the last record consumed.
    highWaterMark: 0,
    signal: options.signal,
    read: () => report('read', read(), (error) => error && stream.destroy(error)),
    destroy: (error, callback) => report('close', close(), (closeError) => callback(error ?? closeError)),
  });
  return stream;
}
