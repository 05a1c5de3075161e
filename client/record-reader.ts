import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { BulkDevice } from '../shared/device/device.js';
import { totalBytes } from '../shared/system/buffers.js';
import { readAnySize, USUAL_READ_BYTES } from '../shared/device/first-record.js';
import type { Size } from '../shared/text/sizes.js';
import { MIN_WINDOW, MAX_COSTLY_WINDOW, WindowSize } from './window-size.js';
import { BATCH_BYTES } from './write-window.js';

interface ReaderOptions {
  /** The size of the buffer. By default it grows to fit the records. */
  recordSize?: number | undefined;
  window?: Size | undefined;
}

/** How many more batches are kept in flight for each that has arrived. */
const DEPTH_STEP = 7;
const EAGER_DEPTH = MIN_WINDOW / BATCH_BYTES;

interface PendingRead {
  records: Promise<Buffer[]>;
  /** Call when the records are consumed, not when they arrive, so that a slow reader keeps the window small. */
  noteUsed(bytes: number): void;
}

/**
 * Reads records with a bounded number fetched ahead.
 * After `stop`, the head is where plain reads would have left it.
 */
export class RecordReader {
  private size: number;
  private ready: Buffer[] = [];
  private next = 0;
  private readonly pending: PendingRead[] = [];
  /** How many batches to keep in flight. Starts small, since many readers want only a label. */
  private depth = 0;
  private hasBegun = false;
  private readonly windowSize: WindowSize;
  private reading: Promise<unknown> | undefined;

  constructor(
    private readonly device: BulkDevice,
    private readonly options: ReaderOptions = {},
  ) {
    this.size = options.recordSize ?? USUAL_READ_BYTES;
    this.windowSize = new WindowSize(options.window, MAX_COSTLY_WINDOW);
  }

  /** The most bytes that may be fetched ahead now. */
  get window(): number {
    return this.windowSize.bytes;
  }

  /** Returns the next record if it is in the current batch. */
  take(): Buffer | undefined {
    if (this.next >= this.ready.length) return undefined;
    this.next++;
    return this.ready[this.next - 1];
  }

  /** Returns the next batch of records, or none if none can be fetched ahead. One call at a time. */
  async takeBatch(): Promise<Buffer[]> {
    if (!this.hasBegun) this.depth = EAGER_DEPTH;
    const first = this.take() ?? (await this.fetchAhead());
    if (!first) return [];
    const batch = this.ready.slice(this.next - 1);
    this.next = this.ready.length;
    return batch;
  }

  /** Returns the next record, which is empty at a filemark and at the end of a file. One call at a time. */
  async read(): Promise<Buffer> {
    const fetched = this.take();
    if (fetched) return fetched;
    const fetching = this.fetch();
    this.reading = fetching;
    return fetching;
  }

  /**
   * Moves the head back over the records that were fetched but not read, and over `unused`, the last that were taken.
   * The device is then free for other calls, and reading may go on later.
   */
  async stop(unused: Buffer[] = []): Promise<void> {
    await this.reading?.catch(() => undefined);
    const fetched = await Promise.all(this.pending.splice(0).map(({ records }) => records));
    const unread = [unused, this.ready.slice(this.next), ...fetched].flat();
    this.ready = [];
    this.depth = 0;
    if (unread.length > 0) await this.device.unread(unread.length, totalBytes(unread));
  }

  private async fetch(): Promise<Buffer> {
    const first = await this.fetchAhead();
    if (first) return first;
    const record = await this.readPlain();
    this.depth = record.length > 0 ? 1 : 0;
    return record;
  }

  private async fetchAhead(): Promise<Buffer | undefined> {
    this.askAhead();
    this.hasBegun = true;
    for (let read = this.pending.shift(); read; read = this.pending.shift()) {
      const first = this.startOn(read, await read.records);
      if (!first) continue;
      await yieldToOthers();
      return first;
    }
    return undefined;
  }

  /** Makes a batch the current one, and returns its first record. */
  private startOn(read: PendingRead, records: Buffer[]): Buffer | undefined {
    read.noteUsed(totalBytes(records));
    this.ready = records;
    this.next = 0;
    if (this.depth > 0) this.depth += DEPTH_STEP;
    this.askAhead();
    return this.take();
  }

  private askAhead(): void {
    const budget = Math.max(this.size, Math.min(BATCH_BYTES, this.window));
    const maxDepth = this.device.pipelined ? Math.ceil(this.window / budget) : 1;
    while (this.pending.length < Math.min(this.depth, maxDepth)) this.pending.push(this.requestBatch(budget));
  }

  private requestBatch(budget: number): PendingRead {
    const read: PendingRead = {
      noteUsed: this.windowSize.startTiming(),
      records: this.device.readAhead(this.size, budget),
    };
    const noteArrived = (records: Buffer[]): void => {
      // A filemark or an error is next. A plain read meets it, once every pending read has returned.
      if (records.length === 0) this.depth = 0;
    };
    // A failure is thrown later, when the reader gets to this batch.
    read.records.then(noteArrived, () => undefined);
    return read;
  }

  private async readPlain(): Promise<Buffer> {
    if (this.options.recordSize !== undefined) return this.device.read(this.size);
    const { record, size } = await readAnySize(this.device, this.size);
    this.size = size;
    return record;
  }
}
