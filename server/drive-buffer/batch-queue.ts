import { MAX_BATCH_RECORDS } from '../../shared/device/device.js';
import { MIB } from '../../shared/text/sizes.js';
import type { Gauge } from './gauge.js';

/** A small buffer is still cut into this many batches, so that it fills while the drive empties it. */
const MIN_BATCHES = 8;
/** The rough overhead of a batch. Counting it keeps tiny records from outgrowing the buffer. */
const MIN_WEIGHT = 16 * MAX_BATCH_RECORDS;

interface Batch {
  memory: Buffer;
  filled: number;
  lengths: number[];
}

function weightOf(memoryBytes: number): number {
  return Math.max(memoryBytes, MIN_WEIGHT);
}

function recordsOf({ memory, lengths }: Batch): Buffer[] {
  let at = 0;
  return lengths.map((length) => {
    at += length;
    return memory.subarray(at - length, at);
  });
}

/** A first-in, first-out queue of copied records, in batches whose memory is reused. */
export class BatchQueue {
  /** The batches that wait for the drive. Only the last takes more records. */
  private waiting: Batch[] = [];
  private nextWaiting = 0;
  private readonly taken: Batch[] = [];
  private spare: Buffer[] = [];

  constructor(private readonly gauge: Gauge) {}

  /** Returns false if the buffer is too full for the record. An empty buffer takes any record. */
  add(record: Uint8Array): boolean {
    const batch = this.batchWithRoom(record.length) ?? this.newBatch(record.length);
    if (!batch) return false;
    batch.memory.set(record, batch.filled);
    batch.filled += record.length;
    batch.lengths.push(record.length);
    return true;
  }

  /** Returns the records of the oldest waiting batch, which stay valid until `release`. */
  take(): Buffer[] | undefined {
    const batch = this.waiting[this.nextWaiting];
    if (!batch) return undefined;
    this.nextWaiting++;
    // Shifting a long array would move all of it each time.
    if (2 * this.nextWaiting >= this.waiting.length) {
      this.waiting = this.waiting.slice(this.nextWaiting);
      this.nextWaiting = 0;
    }
    this.taken.push(batch);
    return recordsOf(batch);
  }

  /** Frees the oldest batch that has been taken. */
  release(): void {
    const batch = this.taken.shift();
    if (!batch) return;
    this.gauge.remove(weightOf(batch.memory.length));
    this.spare.push(batch.memory);
  }

  /** Drops all records, and the memory that was kept for more. */
  clear(): void {
    while (this.take() ?? this.taken[0]) this.release();
    this.spare = [];
  }

  private batchWithRoom(length: number): Batch | undefined {
    const last = this.waiting.at(-1);
    const hasRoom = last && last.filled + length <= last.memory.length && last.lengths.length < MAX_BATCH_RECORDS;
    return hasRoom ? last : undefined;
  }

  private newBatch(length: number): Batch | undefined {
    const { gauge } = this;
    const usualBytes = Math.min(MIB, gauge.size / MIN_BATCHES);
    const count = Math.min(MAX_BATCH_RECORDS, Math.max(1, Math.floor(usualBytes / length)));
    const bytes = count * length;
    if (gauge.fill > 0 && gauge.fill + weightOf(bytes) > gauge.size) return undefined;
    const batch = { memory: this.memoryOf(bytes), filled: 0, lengths: [] };
    gauge.add(weightOf(bytes));
    this.waiting.push(batch);
    return batch;
  }

  private memoryOf(bytes: number): Buffer {
    const spare = this.spare.pop();
    if (spare?.length === bytes) return spare;
    // Memory of another size would lie idle beside the new.
    this.spare = [];
    return Buffer.allocUnsafeSlow(bytes);
  }
}
