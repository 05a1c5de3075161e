import { endOfTape, type BulkDevice, type WriteOutcome } from '../shared/device/device.js';
import { totalBytes } from '../shared/system/buffers.js';
import { TapeError, toTapeError } from '../shared/system/errors.js';
import { counted } from '../shared/text/counted.js';
import { KIB, type Size } from '../shared/text/sizes.js';
import { WindowSize } from './window-size.js';

export const BATCH_BYTES = 512 * KIB;
const MAX_BATCH_RECORDS = 512;
/** A device that takes one batch at a time gains nothing from a longer queue. */
const UNPIPELINED_WINDOW = 4 * BATCH_BYTES;

interface WindowOptions {
  window?: Size | undefined;
  /** The cap of a window that sizes itself. */
  mostBytes?: number | undefined;
  /** The volume counts as full once it contains this many bytes. */
  limit?: number | undefined;
  /** Called in order, and before the records' memory is used again. */
  onStored?: ((records: Buffer[]) => void) | undefined;
}

/** The outcome of the first batch that was not stored whole. */
export type WriteRefusal = WriteOutcome & { error: TapeError };

/** The user's error for a refused write, with how much had been stored before it. */
export function writeFailure({ error }: WriteRefusal, storedBytes: number): TapeError {
  return new TapeError(error.code, `${error.reason} (${counted(storedBytes, 'byte')} had arrived)`, {
    operation: 'write',
  });
}

/**
 * Keeps a bounded number of records in flight to a device, and keeps each until the device has confirmed it. Records
 * collect in a batch, which lies in one buffer. The outcomes of batches are handled in order.
 */
export class WriteWindow {
  /** Bytes added, whether or not they have been sent. */
  added = 0;
  stored = 0;
  storedRecords = 0;
  /** The first refusal. From then on records only collect in `unstored`. */
  refusal: WriteRefusal | undefined;
  readonly unstored: Buffer[] = [];
  private memory: Buffer = Buffer.alloc(0);
  private filled = 0;
  private batch: Buffer[] = [];
  private readonly spare: Buffer[] = [];
  private readonly pending: Promise<void>[] = [];
  private memoryInFlight = 0;
  private sent = 0;
  private readonly size: WindowSize;

  constructor(
    private readonly device: BulkDevice,
    private readonly options: WindowOptions = {},
  ) {
    this.size = new WindowSize(options.window, options.mostBytes);
  }

  /** The most bytes that may be in flight now. */
  get bytes(): number {
    return this.device.pipelined ? this.size.bytes : Math.min(this.size.bytes, UNPIPELINED_WINDOW);
  }

  /** Whether the caller should wait for `room` before it adds more. */
  get full(): boolean {
    return this.memoryInFlight >= this.bytes;
  }

  /** Memory for the next record. Fill it, then call `add`. */
  allocate(size: number): Buffer {
    if (this.filled + size > this.memory.length) {
      this.flush();
      this.memory = this.memoryForBatch(size);
    }
    return this.memory.subarray(this.filled, this.filled + size);
  }

  add(record: Buffer): void {
    this.batch.push(record);
    this.filled += record.length;
    this.added += record.length;
    if (this.filled + record.length > this.memory.length || this.batch.length === MAX_BATCH_RECORDS) this.flush();
  }

  /** The caller may reuse `record` at once. */
  addCopy(record: Uint8Array): void {
    const memory = this.allocate(record.length);
    memory.set(record);
    this.add(memory);
  }

  throwIfRefused(): void {
    if (this.refusal) throw writeFailure(this.refusal, this.stored);
  }

  /** Sends the records that have been added. */
  flush(): void {
    const { batch, memory } = this;
    if (batch.length === 0) return;
    this.batch = [];
    this.memory = memory.subarray(0, 0);
    this.filled = 0;
    this.memoryInFlight += memory.length;
    const earlier = this.pending.at(-1) ?? Promise.resolve();
    const outcome = this.device.pipelined ? this.send(batch) : earlier.then(() => this.send(batch));
    this.pending.push(earlier.then(async () => this.settle(batch, memory, await outcome)));
  }

  async room(): Promise<void> {
    while (this.full) await this.pending[0];
  }

  /** Waits for every reply. A refused write is not thrown: check `refusal`. */
  async drain(): Promise<void> {
    this.flush();
    await this.pending.at(-1);
  }

  private memoryForBatch(recordSize: number): Buffer {
    const spare = this.spare.pop();
    if (spare && spare.length >= recordSize) return spare;
    return Buffer.allocUnsafeSlow(Math.max(recordSize, Math.min(BATCH_BYTES, this.bytes)));
  }

  /** Counts the batch as sent, and returns its records that start below the limit. */
  private takeWithinLimit(batch: Buffer[]): Buffer[] {
    const { limit = Infinity } = this.options;
    const allowed: Buffer[] = [];
    for (const record of batch) {
      if (this.sent < limit) allowed.push(record);
      this.sent += record.length;
    }
    return allowed;
  }

  private async send(batch: Buffer[]): Promise<WriteOutcome> {
    if (this.refusal) return { stored: 0 };
    const allowed = this.takeWithinLimit(batch);
    const noteConfirmed = this.size.startTiming();
    try {
      const outcome = allowed.length > 0 ? await this.device.writeMany(allowed) : { stored: 0 };
      noteConfirmed(totalBytes(allowed));
      return allowed.length < batch.length ? { error: endOfTape(), ...outcome } : outcome;
    } catch (error) {
      return { stored: 0, error: toTapeError(error) };
    }
  }

  private settle(batch: Buffer[], memory: Buffer, outcome: WriteOutcome): void {
    void this.pending.shift();
    this.memoryInFlight -= memory.length;
    if (this.refusal) {
      // Whatever the device took of this batch lies after a record that it refused.
      this.refusal.gap ||= outcome.gap || outcome.stored > 0 || Boolean(outcome.partial);
      this.unstored.push(...batch);
      return;
    }
    const stored = batch.slice(0, outcome.stored);
    this.refusal = this.confirm(stored) ?? (outcome.error && { ...outcome, error: outcome.error });
    if (this.refusal) this.unstored.push(...batch.slice(stored.length));
    else this.spare.push(memory);
  }

  /** A callback that throws ends the writing, as a refusal does. */
  private confirm(records: Buffer[]): WriteRefusal | undefined {
    this.stored += totalBytes(records);
    this.storedRecords += records.length;
    try {
      if (records.length > 0) this.options.onStored?.(records);
      return undefined;
    } catch (error) {
      return { stored: records.length, error: toTapeError(error) };
    }
  }
}
