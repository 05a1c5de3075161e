import type { Readable, Writable } from 'node:stream';
import { BaseDevice } from '../../shared/device/base-device.js';
import type { TapeStatus, WriteOutcome } from '../../shared/device/device.js';
import { unlessAborted, writeTo } from '../../shared/link/stream-waits.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { notATape, notReadable, notWritable } from '../access-mode.js';

interface StreamEnds {
  input?: Readable | undefined;
  output?: Writable | undefined;
  release?: () => void;
  lockKeys?: string[];
}

/** A pipe as a device: bytes pass in order, and it cannot move. */
export class StreamDevice extends BaseDevice {
  private readonly chunks: AsyncIterator<Buffer, undefined> | undefined;
  private rest: Buffer = Buffer.alloc(0);

  constructor(
    private readonly ends: StreamEnds,
    private readonly signal?: AbortSignal,
  ) {
    super();
    this.chunks = ends.input?.[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined> | undefined;
    // Errors reach the caller through the read or the write that meets them.
    for (const stream of [ends.input, ends.output]) stream?.on('error', () => undefined);
  }

  get lockKeys(): string[] | undefined {
    return this.ends.lockKeys;
  }

  async read(size: number): Promise<Buffer> {
    if (!this.chunks) throw notReadable();
    if (this.rest.length === 0 && size > 0) {
      this.rest = (await unlessAborted(this.chunks.next(), this.signal)).value ?? this.rest;
    }
    const data = this.rest.subarray(0, size);
    this.rest = this.rest.subarray(data.length);
    return data;
  }

  async write(record: Uint8Array): Promise<number> {
    const { output } = this.ends;
    if (!output) throw notWritable();
    await writeTo(output, record, this.signal);
    return record.length;
  }

  /** The records are copied: a stream may keep a chunk after it has called back, and the caller reuses its memory. */
  override writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    const failed = (error: unknown): WriteOutcome => ({ stored: 0, error: toTapeError(error) });
    return this.write(Buffer.concat(records)).then(() => ({ stored: records.length }), failed);
  }

  async seek(): Promise<number> {
    throw new TapeError('ESPIPE', 'a pipe cannot seek; use a file or a tape');
  }

  tell(): Promise<number> {
    return this.seek();
  }

  async operate(): Promise<void> {
    throw notATape();
  }

  async status(): Promise<TapeStatus> {
    throw notATape();
  }

  async close(): Promise<void> {
    this.ends.release?.();
  }
}
