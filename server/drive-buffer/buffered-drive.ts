import type { BufferFigures } from '../../shared/device/buffer-figures.js';
import type { BulkDevice, TapeOperation, TapeStatus, Whence, WriteOutcome } from '../../shared/device/device.js';
import type { DriveHealth } from '../../shared/device/health.js';
import { toTapeError } from '../../shared/system/errors.js';
import { ForwardingDevice } from '../forwarding-device.js';
import { Gauge } from './gauge.js';
import { ReadBuffer } from './read-buffer.js';
import { WriteBuffer } from './write-buffer.js';

/**
 * Keeps a drive streaming, whatever the pace of the client. Every call but a read or a write first brings the drive to
 * where the client believes it is, so a filemark or a close that succeeds still means that all before it is stored.
 */
export class BufferedDrive extends ForwardingDevice {
  private readonly gauge: Gauge;
  private readonly reading: ReadBuffer;
  /** Writes are not buffered for a client that might never learn of a loss. */
  private readonly writing: WriteBuffer | undefined;

  constructor(drive: BulkDevice, size: number, { buffersWrites }: { buffersWrites: boolean }) {
    super(drive);
    this.gauge = new Gauge(size);
    this.reading = new ReadBuffer(drive, this.gauge);
    this.writing = buffersWrites ? new WriteBuffer(drive, this.gauge) : undefined;
  }

  bufferFigures(): BufferFigures {
    return this.gauge.figures;
  }

  override async read(size: number): Promise<Buffer> {
    await this.writing?.finish();
    return this.reading.read(size);
  }

  override async readAhead(size: number, budget: number): Promise<Buffer[]> {
    await this.writing?.finish();
    return this.reading.readAhead(size, budget);
  }

  override async unread(records: number, bytes: number): Promise<void> {
    await this.writing?.finish();
    await this.reading.finish(records, bytes);
  }

  override async write(record: Uint8Array): Promise<number> {
    const { partial, error } = await this.writeMany([record]);
    if (error && !partial) throw error;
    return partial ?? record.length;
  }

  override async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    try {
      await this.reading.finish();
    } catch (error) {
      return { stored: 0, error: toTapeError(error) };
    }
    return this.writing ? this.writing.write(records) : this.inner.writeMany(records);
  }

  override async reserveRoom(wanted: number): Promise<number> {
    await this.reading.finish();
    return (this.writing ?? this.inner).reserveRoom(wanted);
  }

  override operate(operation: TapeOperation, count?: number): Promise<void> {
    return this.inStep(() => super.operate(operation, count));
  }

  override status(): Promise<TapeStatus> {
    return this.inStep(() => super.status());
  }

  override tell(): Promise<number> {
    return this.inStep(() => super.tell());
  }

  override seek(offset: number, whence?: Whence): Promise<number> {
    return this.inStep(() => super.seek(offset, whence));
  }

  override tapeId(offered?: string): Promise<string | undefined> {
    return this.inStep(() => super.tapeId(offered));
  }

  override health(): Promise<DriveHealth> {
    return this.inStep(() => super.health());
  }

  override async close(): Promise<void> {
    try {
      await this.catchUp();
    } catch (error) {
      // The first failure is the one to report.
      await super.close().catch(() => undefined);
      throw error;
    }
    await super.close();
  }

  private async catchUp(): Promise<void> {
    await this.writing?.finish();
    await this.reading.finish();
  }

  private async inStep<T>(call: () => Promise<T>): Promise<T> {
    await this.catchUp();
    return call();
  }
}
