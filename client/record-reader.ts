import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { BulkDevice } from '../shared/device/device.js';
import { totalBytes } from '../shared/system/buffers.js';
import { readAnySize, USUAL_READ_BYTES } from './first-record.js';
import { BATCH_BYTES, windowBytes } from './write-window.js';

export interface ReaderOptions {
  /** The size of the buffer. By default it grows to fit the records. */
  recordSize?: number | undefined;
  window?: number | undefined;
}

/** How many more batches are kept in flight for each that has arrived. */
const DEPTH_STEP = 3;

/**
 * Reads records with a bounded number fetched ahead.
 * After `stop`, the head is where plain reads would have left it.
 */
export class RecordReader {
  private size: number;
  private ready: Buffer[] = [];
  private next = 0;
  private readonly flights: Promise<Buffer[]>[] = [];
  /** Batches to keep in flight. It starts small, as many readers want only a label. */
  private depth = 0;
  readonly window: number;
  private reading: Promise<unknown> | undefined;

  constructor(
    private readonly device: BulkDevice,
    private readonly options: ReaderOptions = {},
  ) {
    this.size = options.recordSize ?? USUAL_READ_BYTES;
    this.window = windowBytes(options.window);
  }

  /** The next record, if it has arrived. */
  take(): Buffer | undefined {
    if (this.next >= this.ready.length) return undefined;
    this.next++;
    return this.ready[this.next - 1];
  }

  /** The next record. Empty at a filemark and at the end of a file. One call at a time. */
  async read(): Promise<Buffer> {
    const atHand = this.take();
    if (atHand) return atHand;
    const fetching = this.fetch();
    this.reading = fetching;
    return fetching;
  }

  /** Gives back what was fetched and not read. The device is then free for other calls, and reading may go on. */
  async stop(): Promise<void> {
    await this.reading?.catch(() => undefined);
    const unread = [this.ready.slice(this.next), ...(await Promise.all(this.flights.splice(0)))].flat();
    this.ready = [];
    this.depth = 0;
    if (unread.length > 0) await this.device.unread(unread.length, totalBytes(unread));
  }

  private async fetch(): Promise<Buffer> {
    this.askAhead();
    for (let flight = this.flights.shift(); flight; flight = this.flights.shift()) {
      this.ready = await flight;
      this.next = 0;
      const first = this.take();
      if (!first) {
        // Nothing came, so a filemark or an error is next. A plain read meets it, once every flight has landed.
        this.depth = 0;
        continue;
      }
      if (this.depth > 0) this.depth += DEPTH_STEP;
      this.askAhead();
      await yieldToOthers();
      return first;
    }
    const record = await this.readPlain();
    this.depth = record.length > 0 ? 1 : 0;
    return record;
  }

  private askAhead(): void {
    const budget = Math.max(this.size, Math.min(BATCH_BYTES, this.window));
    const most = this.device.pipelined ? Math.ceil(this.window / budget) : 1;
    while (this.flights.length < Math.min(this.depth, most)) {
      const flight = this.device.readAhead(this.size, budget);
      // Its failure is met when its turn comes.
      flight.catch(() => undefined);
      this.flights.push(flight);
    }
  }

  private async readPlain(): Promise<Buffer> {
    if (this.options.recordSize !== undefined) return this.device.read(this.size);
    const { record, size } = await readAnySize(this.device, this.size);
    this.size = size;
    return record;
  }
}
