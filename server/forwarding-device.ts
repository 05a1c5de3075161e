import { BaseDevice } from '../shared/device/base-device.js';
import type { BulkDevice, TapeOperation, TapeStatus, Whence } from '../shared/device/device.js';
import type { DriveHealth } from '../shared/device/health.js';

/**
 * A base for devices that stand in front of another.
 * The bulk calls go through `read` and `write`, unless overridden.
 */
export class ForwardingDevice extends BaseDevice {
  constructor(protected readonly inner: BulkDevice) {
    super();
  }

  get isDrive(): boolean | undefined {
    return this.inner.isDrive;
  }

  get lockKeys(): string[] | undefined {
    return this.inner.lockKeys;
  }

  read(size: number): Promise<Buffer> {
    return this.inner.read(size);
  }

  write(record: Uint8Array): Promise<number> {
    return this.inner.write(record);
  }

  operate(operation: TapeOperation, count?: number): Promise<void> {
    return this.inner.operate(operation, count);
  }

  status(): Promise<TapeStatus> {
    return this.inner.status();
  }

  tell(): Promise<number> {
    return this.inner.tell();
  }

  seek(offset: number, whence?: Whence): Promise<number> {
    return this.inner.seek(offset, whence);
  }

  override reserveRoom(wanted: number): Promise<number> {
    return this.inner.reserveRoom(wanted);
  }

  async guaranteedRoom(): Promise<number> {
    return (await this.inner.guaranteedRoom?.()) ?? 0;
  }

  override tapeName(): Promise<string | undefined> {
    return this.inner.tapeName();
  }

  override tapeId(offered?: string): Promise<string | undefined> {
    return this.inner.tapeId(offered);
  }

  override health(): Promise<DriveHealth> {
    return this.inner.health();
  }

  close(): Promise<void> {
    return this.inner.close();
  }
}
