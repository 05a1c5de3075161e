import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { BulkDevice } from '../../shared/device/device.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { toTapeError, type TapeError } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { Wakeup } from './wakeup.js';
import { START_MARK, type Gauge } from './gauge.js';

/** Many readers want only a label or one small file. Beyond this, the buffer grows with what has been read in a row. */
const BYTES_BEFORE_STREAMING = 2 * MIB;
const AHEAD_PER_BYTE_READ = 8;
/** A small buffer is still filled in this many steps. */
const MIN_BATCHES = 8;
const MAX_RECORDS_AT_ONCE = 1024;
/** The rough overhead of a record in memory. */
const RECORD_WEIGHT = 128;

const weightOf = (records: Buffer[]): number => totalBytes(records) + RECORD_WEIGHT * records.length;

/** Reads far ahead, up to a filemark or an error, and moves the head back over what was not used. */
export class ReadBuffer {
  private batches: Buffer[][] = [];
  private readInARow = 0;
  private readonly wakeup = new Wakeup();
  /** Set while the drive runs. */
  private running: Promise<void> | undefined;
  private isStopping = false;
  /** Whether a filemark or an error follows the batches, which only a plain read can pass. */
  private needsPlainRead = false;
  /** After a failure to read ahead, nobody knows where the head is. */
  private failure: TapeError | undefined;

  constructor(
    private readonly drive: BulkDevice,
    private readonly gauge: Gauge,
  ) {}

  async read(size: number): Promise<Buffer> {
    const [buffered] = await this.take(size, 0);
    if (buffered) return buffered;
    await this.unreadBuffered();
    const { readInARow } = this;
    this.readInARow = 0;
    const record = await this.drive.read(size);
    this.needsPlainRead = false;
    if (record.length > 0) this.noteRead(readInARow + record.length, size);
    return record;
  }

  async readAhead(size: number, budget: number): Promise<Buffer[]> {
    const buffered = await this.take(size, budget);
    const isNextKnown = buffered.length > 0 || this.batches.length > 0 || this.needsPlainRead;
    if (isNextKnown) return buffered;
    const records = await this.drive.readAhead(size, budget);
    this.needsPlainRead = records.length === 0;
    this.noteRead(totalBytes(records), size);
    return records;
  }

  /** Moves the head back over all that is buffered, and then over that many records and bytes more. */
  async finish(records = 0, bytes = 0): Promise<void> {
    await this.unreadBuffered(records, bytes);
    this.readInARow = 0;
    this.needsPlainRead = false;
  }

  private async unreadBuffered(records = 0, bytes = 0): Promise<void> {
    this.isStopping = true;
    await this.running;
    this.isStopping = false;
    const unused = this.batches.flat();
    this.batches = [];
    this.gauge.remove(weightOf(unused));
    if (this.failure) throw this.failure;
    if (records + unused.length > 0) await this.drive.unread(records + unused.length, bytes + totalBytes(unused));
  }

  /** Returns at least one record, unless the next does not fit `size`, or the buffer is empty and the drive at rest. */
  private async take(size: number, budget: number): Promise<Buffer[]> {
    while (this.batches.length === 0 && this.running) await this.wakeup.next();
    const records: Buffer[] = [];
    let bytes = 0;
    do {
      const record = this.takeOne(size);
      if (!record) break;
      records.push(record);
      bytes += record.length;
    } while (bytes < budget && records.length < MAX_RECORDS_AT_ONCE);
    this.gauge.remove(weightOf(records));
    if (records.length > 0) this.noteRead(bytes, size);
    return records;
  }

  private takeOne(size: number): Buffer | undefined {
    const [batch] = this.batches;
    if (!batch?.[0] || batch[0].length > size) return undefined;
    if (batch.length === 1) this.batches.shift();
    return batch.shift();
  }

  private get mostAhead(): number {
    return Math.min(this.gauge.size, AHEAD_PER_BYTE_READ * this.readInARow);
  }

  private noteRead(bytes: number, size: number): void {
    this.readInARow += bytes;
    const isStreaming = this.readInARow >= BYTES_BEFORE_STREAMING;
    const isLow = this.gauge.fill <= (1 - START_MARK) * this.mostAhead;
    if (!isStreaming || !isLow || this.running || this.needsPlainRead) return;
    this.running = this.run(size).finally(() => {
      this.running = undefined;
      this.wakeup.announce();
    });
  }

  private async run(size: number): Promise<void> {
    const budget = Math.ceil(Math.min(MIB, this.gauge.size / MIN_BATCHES, size * MAX_RECORDS_AT_ONCE));
    try {
      do {
        await this.fetch(size, budget);
        if (this.needsPlainRead || this.isStopping) return;
      } while (this.gauge.fill + budget <= this.mostAhead);
      this.gauge.noteStop();
    } catch (error) {
      this.failure = toTapeError(error);
      this.needsPlainRead = true;
    }
  }

  private async fetch(size: number, budget: number): Promise<void> {
    const records = await this.drive.readAhead(size, budget);
    this.needsPlainRead = records.length === 0;
    if (this.needsPlainRead) return;
    this.batches.push(records);
    this.gauge.add(weightOf(records));
    this.wakeup.announce();
    // A virtual drive answers without waiting, and would keep every connection from being served.
    await yieldToOthers();
  }
}
