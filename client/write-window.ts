import { endOfTape, totalBytes, type BulkDevice, type WriteOutcome } from '../shared/device.js';
import { TapeError, toTapeError, usageError } from '../shared/errors.js';
import { KIB, MIB } from '../shared/sizes.js';

export const BATCH_BYTES = 512 * KIB;
const MAX_BATCH_RECORDS = 512;
const DEFAULT_WINDOW = 8 * MIB;

export function windowBytes(given = DEFAULT_WINDOW): number {
  if (Number.isSafeInteger(given) && given > 0 && given <= 1024 * MIB) return given;
  throw usageError(`the window takes 1 byte to 1 GiB, not ${given}`);
}

export interface WindowOptions {
  window?: number | undefined;
  /** The volume counts as full once it holds this many bytes. */
  limit?: number | undefined;
  /** Called in order, and before the records' memory is used again. */
  onStored?: ((records: Buffer[]) => void) | undefined;
}

/** Keeps a bounded number of records in flight to a device, and keeps each until the device has confirmed it. */
export class WriteWindow {
  /** Bytes added, whether or not they have been sent. */
  added = 0;
  stored = 0;
  storedRecords = 0;
  /** The first refusal. From then on records only collect in `unstored`. */
  refusal: (WriteOutcome & { error: TapeError }) | undefined;
  readonly unstored: Buffer[] = [];
  private memory: Buffer = Buffer.alloc(0);
  private filled = 0;
  private batch: Buffer[] = [];
  private readonly spare: Buffer[] = [];
  private readonly flights: Promise<void>[] = [];
  private memoryInFlight = 0;
  private sent = 0;
  private readonly window: number;

  constructor(
    private readonly device: BulkDevice,
    private readonly options: WindowOptions = {},
  ) {
    this.window = Math.min(windowBytes(options.window), device.pipelined ? Infinity : 4 * BATCH_BYTES);
  }

  /** Whether the caller should wait for `room` before it adds more. */
  get full(): boolean {
    return this.memoryInFlight >= this.window;
  }

  /** Memory for the next record. Fill it, then call `add`. */
  reserve(size: number): Buffer {
    if (this.filled + size > this.memory.length) {
      this.flush();
      const spare = this.spare.pop();
      this.memory =
        spare && spare.length >= size
          ? spare
          : Buffer.allocUnsafeSlow(Math.max(size, Math.min(BATCH_BYTES, this.window)));
    }
    return this.memory.subarray(this.filled, this.filled + size);
  }

  add(record: Buffer): void {
    this.batch.push(record);
    this.filled += record.length;
    this.added += record.length;
    if (this.filled + record.length > this.memory.length || this.batch.length === MAX_BATCH_RECORDS) this.flush();
  }

  async addCopy(record: Uint8Array): Promise<void> {
    const memory = this.reserve(record.length);
    memory.set(record);
    this.add(memory);
    if (this.full) await this.room();
  }

  /** The refusal, with how much had been stored before it, here and `earlier`. */
  failure(earlier = 0): TapeError {
    const { code, reason } = this.refusal!.error;
    return new TapeError(code, `${reason} (${earlier + this.stored} bytes had arrived)`, { operation: 'write' });
  }

  /** Sends the records that have been added. */
  flush(): void {
    const { batch, memory } = this;
    if (batch.length === 0) return;
    this.batch = [];
    this.memory = memory.subarray(0, 0);
    this.filled = 0;
    this.memoryInFlight += memory.length;
    const earlier = this.flights.at(-1) ?? Promise.resolve();
    const outcome = this.device.pipelined ? this.send(batch) : earlier.then(() => this.send(batch));
    this.flights.push(earlier.then(async () => this.land(batch, memory, await outcome)));
  }

  async room(): Promise<void> {
    while (this.full) await this.flights[0];
  }

  /** Waits for every answer. It does not throw: look at `refusal`. */
  async drain(): Promise<void> {
    this.flush();
    await this.flights.at(-1);
  }

  private async send(batch: Buffer[]): Promise<WriteOutcome> {
    if (this.refusal) return { stored: 0 };
    const { limit = Infinity } = this.options;
    const allowed = batch.filter(({ length }) => (this.sent += length) - length < limit);
    try {
      const outcome = allowed.length > 0 ? await this.device.writeMany(allowed) : { stored: 0 };
      return allowed.length < batch.length ? { error: endOfTape(), ...outcome } : outcome;
    } catch (error) {
      return { stored: 0, error: toTapeError(error) };
    }
  }

  private land(batch: Buffer[], memory: Buffer, outcome: WriteOutcome): void {
    void this.flights.shift();
    this.memoryInFlight -= memory.length;
    const stored = this.refusal ? [] : batch.slice(0, outcome.stored);
    this.stored += totalBytes(stored);
    this.storedRecords += stored.length;
    try {
      if (stored.length > 0) this.options.onStored?.(stored);
    } catch (error) {
      outcome = { stored: stored.length, error: toTapeError(error) };
    }
    if (this.refusal) this.refusal.gap ||= outcome.gap || outcome.stored > 0;
    else if (outcome.error) this.refusal = { ...outcome, error: outcome.error };
    if (this.refusal) this.unstored.push(...batch.slice(stored.length));
    else this.spare.push(memory);
  }
}
