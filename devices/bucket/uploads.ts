import { setMaxListeners } from 'node:events';
import { toTapeError, type TapeError } from '../../shared/system/errors.js';
import { objectName, type ObjectRef } from './manifest.js';
import { refTo } from './object-sums.js';
import { BYTES_IN_FLIGHT, memoryFor } from './piece.js';
import type { TapeObjects } from './tape-objects.js';

/** Names a tape's new objects, and sends several at a time. The first failure ends them all. */
export class Uploads {
  private serial = 0;
  private bytesInFlight = 0;
  private failure: TapeError | undefined;
  private readonly running = new Set<Promise<void>>();
  private readonly stopping = new AbortController();

  constructor(
    private readonly objects: TapeObjects,
    private readonly epoch: number,
  ) {
    setMaxListeners(0, this.stopping.signal);
  }

  /** A name that is higher than that of any object so far. */
  get nextName(): string {
    return objectName(this.epoch, this.serial + 1);
  }

  /** `onDone` is called when the data's memory is free again. */
  start(data: Buffer, onDone?: () => void): ObjectRef {
    const ref = refTo(this.nextName, data);
    const weight = memoryFor(data.length);
    this.serial++;
    this.bytesInFlight += weight;
    const upload = this.send(ref, data).then(() => {
      this.running.delete(upload);
      this.bytesInFlight -= weight;
      onDone?.();
    });
    this.running.add(upload);
    return ref;
  }

  /** Waits until another piece may be filled. Rejects if any upload has failed. */
  async room(): Promise<void> {
    while (this.bytesInFlight >= BYTES_IN_FLIGHT) await Promise.race(this.running);
    this.throwIfFailed();
  }

  /** Resolves only if every object so far is in the bucket. */
  async drain(): Promise<void> {
    await Promise.all(this.running);
    this.throwIfFailed();
  }

  throwIfFailed(): void {
    if (this.failure) throw this.failure;
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.running);
  }

  private async send(ref: ObjectRef, data: Buffer): Promise<void> {
    try {
      await this.objects.put(ref, data, this.stopping.signal);
    } catch (error) {
      this.failure ??= toTapeError(error);
      this.stopping.abort();
    }
  }
}
