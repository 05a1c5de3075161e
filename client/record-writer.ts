import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { MAX_RECORD_BYTES } from '../shared/device/device.js';
import { usageError } from '../shared/system/errors.js';
import { bytesOf, type Size } from '../shared/text/sizes.js';
import { BATCH_BYTES, type WriteWindow } from './write-window.js';

export const DEFAULT_RECORD_BYTES = 10240;

export function checkedRecordSize(size: Size | undefined): number | undefined {
  const bytes = bytesOf(size, 'recordSize');
  if (bytes === undefined || (Number.isInteger(bytes) && bytes > 0 && bytes <= MAX_RECORD_BYTES)) return bytes;
  throw usageError(`a record has 1 to ${MAX_RECORD_BYTES} bytes, not ${size}; choose another size`);
}

/** Cuts bytes into records of one size. A refused write is not thrown: check the window's `refusal`. */
export class RecordWriter {
  private record: Buffer | undefined;
  private filled = 0;
  private sinceYield = 0;

  constructor(
    readonly window: WriteWindow,
    readonly recordSize: number,
  ) {}

  /** The bytes of the record that is not yet whole. */
  get partial(): Buffer {
    return this.record?.subarray(0, this.filled) ?? Buffer.alloc(0);
  }

  /** The caller may reuse `bytes` once this has resolved. */
  async write(bytes: Buffer): Promise<void> {
    const { window, recordSize } = this;
    for (let at = 0; at < bytes.length;) {
      this.record ??= window.allocate(recordSize);
      const copied = bytes.copy(this.record, this.filled, at);
      at += copied;
      this.filled += copied;
      if (this.filled < recordSize) break;
      this.addRecord(this.record);
      if (window.full) await window.room();
    }
    this.sinceYield += bytes.length;
    if (this.sinceYield < BATCH_BYTES) return;
    // A source that never waits would keep the link from sending.
    this.sinceYield = 0;
    await yieldToOthers();
  }

  /** Sends the last record, padded with zeros or short, and waits for every answer. */
  async finish({ pad }: { pad: boolean }): Promise<void> {
    if (this.record) this.addRecord(pad ? this.record.fill(0, this.filled) : this.partial);
    await this.window.drain();
  }

  private addRecord(record: Buffer): void {
    this.window.add(record);
    this.record = undefined;
    this.filled = 0;
  }
}
