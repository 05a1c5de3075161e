import { toTapeError } from '../system/errors.js';
import {
  endOfTape,
  type BulkDevice,
  type TapeOperation,
  type TapeStatus,
  type Whence,
  type WriteOutcome,
} from './device.js';
import type { DriveHealth } from './health.js';

/** The bulk calls in their slow, always correct form: one record at a time, no reading ahead, no reservations. */
export abstract class BaseDevice implements BulkDevice {
  abstract read(size: number): Promise<Buffer>;
  abstract write(record: Uint8Array): Promise<number>;
  abstract operate(operation: TapeOperation, count?: number): Promise<void>;
  abstract status(): Promise<TapeStatus>;
  abstract tell(): Promise<number>;
  abstract seek(offset: number, whence?: Whence): Promise<number>;
  abstract close(): Promise<void>;

  get pipelined(): boolean {
    return false;
  }

  async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    let stored = 0;
    try {
      for (const record of records) {
        const taken = await this.write(record);
        if (taken < record.length) return { stored, partial: taken, error: endOfTape() };
        stored++;
      }
      return { stored };
    } catch (error) {
      return { stored, error: toTapeError(error) };
    }
  }

  async readAhead(_size: number, _budget: number): Promise<Buffer[]> {
    return [];
  }

  async unread(records: number, _bytes: number): Promise<void> {
    if (records > 0) await this.operate('bsr', records);
  }

  async reserveRoom(_wanted: number): Promise<number> {
    return 0;
  }

  async tapeName(): Promise<string | undefined> {
    return undefined;
  }

  async tapeId(_offered?: string): Promise<string | undefined> {
    return undefined;
  }

  async health(): Promise<DriveHealth> {
    return {};
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
