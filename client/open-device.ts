import { MAX_BLOCK_NUMBER } from '../shared/device/counts.js';
import {
  MAX_RECORD_BYTES,
  type BulkDevice,
  type Device,
  type OpenFlags,
  type TapeOperation,
  type TapeStatus,
  type Whence,
} from '../shared/device/device.js';
import type { DriveHealth } from '../shared/device/health.js';
import { LINUX_OPERATIONS } from '../shared/device/linux-mtio.js';
import { TapeError, throwIfAborted, toTapeError, usageError } from '../shared/system/errors.js';
import { bytesOf, type Size } from '../shared/text/sizes.js';
import { warnOfUnknownOptions } from './known-options.js';
import { openAddress, type AddressOptions } from './open-address.js';

/** `access` is 'read' by default. With 'write', a plain file is created and truncated unless you say otherwise. */
export interface OpenOptions
  extends
    AddressOptions,
    Partial<Omit<OpenFlags, 'noRewind' | 'sync' | 'replace' | 'inOrder' | 'overwrite' | 'takesNoRecords'>> {}

export interface DeviceWithHealth extends Device {
  /** Returns the next record, of at most `size` bytes. The buffer is empty at a filemark and at the end of a file. */
  read(size: Size): Promise<Buffer>;
  /** Rejects with `ENOTTY` on a plain file. */
  operate(operation: TapeOperation, count?: number): Promise<void>;
  operate(operation: 'setblk', size: Size): Promise<void>;
  /** Moves within a plain file and returns the new offset. A tape stays where it is and returns 0. */
  seek(offset: Size, whence?: Whence): Promise<number>;
  /** What a real drive reports of itself and its cartridge. Empty for other devices, and on a stock server. */
  health(): Promise<DriveHealth>;
}

function checkRecordSize(size: number): void {
  if (Number.isInteger(size) && size >= 0 && size <= MAX_RECORD_BYTES) return;
  throw new TapeError('EINVAL', `a record has at most ${MAX_RECORD_BYTES} bytes, not ${size}; use smaller records`);
}

function checkedCount(operation: TapeOperation, given: Size): number {
  if (typeof given === 'string' && operation !== 'setblk') throw usageError(`${operation} takes a number, not a text`);
  const count = bytesOf(given, operation);
  const isBlockNumber = operation === 'seek' && Number.isInteger(count) && count >= 0 && count <= MAX_BLOCK_NUMBER;
  if (isBlockNumber || (count | 0) === count) return count;
  throw usageError(`a count must be a whole number below 2^${operation === 'seek' ? 32 : 31}, not ${count}`);
}

/** The public wrapper of a device: it checks arguments, runs one call at a time, and names the address in errors. */
class CheckedDevice implements DeviceWithHealth {
  private queue: Promise<unknown> = Promise.resolve();
  private closing: Promise<void> | undefined;

  constructor(
    private readonly device: BulkDevice,
    private readonly address: string,
    private readonly signal: AbortSignal | undefined,
  ) {}

  read(size: Size): Promise<Buffer> {
    return this.run('read', () => {
      const bytes = bytesOf(size, 'read');
      checkRecordSize(bytes);
      return this.device.read(bytes);
    });
  }

  write(record: Uint8Array): Promise<number> {
    return this.run('write', () => {
      if (!(record instanceof Uint8Array)) throw usageError('a record must be a Buffer or a Uint8Array');
      checkRecordSize(record.length);
      return this.device.write(record);
    });
  }

  operate(operation: TapeOperation, count: Size = 1): Promise<void> {
    return this.run(operation, () => {
      if (!Object.hasOwn(LINUX_OPERATIONS, operation)) {
        throw usageError(`there is no such operation; use one of ${Object.keys(LINUX_OPERATIONS).join(', ')}`);
      }
      return this.device.operate(operation, checkedCount(operation, count));
    });
  }

  status(): Promise<TapeStatus> {
    return this.run('status', () => this.device.status());
  }

  health(): Promise<DriveHealth> {
    return this.run('health', () => this.device.health());
  }

  tell(): Promise<number> {
    return this.run('tell', () => this.device.tell());
  }

  seek(size: Size, whence: Whence = 'start'): Promise<number> {
    return this.run('seek', () => {
      const offset = bytesOf(size, 'seek');
      if (!Number.isSafeInteger(offset) || !['start', 'current', 'end'].includes(whence)) {
        throw usageError("a seek takes a whole number, and 'start', 'current' or 'end'");
      }
      return this.device.seek(offset, whence);
    });
  }

  close(): Promise<void> {
    this.closing ??= this.run('close', () => this.device.close());
    return this.closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    // An earlier close has already reported its failure to its own caller.
    return this.closing ? this.closing.catch(() => undefined) : this.close();
  }

  private run<T>(operation: string, call: () => Promise<T>): Promise<T> {
    const closed = this.closing !== undefined;
    const result = this.queue.then(async () => {
      try {
        if (closed) throw new TapeError('EBADF', 'the device is closed; open it again');
        if (operation !== 'close') throwIfAborted(this.signal);
        return await call();
      } catch (error) {
        throw toTapeError(error, { operation, address: this.address });
      }
    });
    this.queue = result.catch(() => undefined);
    return result;
  }
}

/** Opens a file, a drive or a .tap image, here or on a server. */
export async function openDevice(address: string, options: OpenOptions = {}): Promise<DeviceWithHealth> {
  warnOfUnknownOptions(options);
  const { access = 'read', append, exclusive, nonBlocking } = options;
  if (!['read', 'write', 'read-write'].includes(access)) {
    throw usageError("access must be 'read', 'write' or 'read-write'");
  }
  const { create = access === 'write', truncate = access === 'write' && !append } = options;
  const device = await openAddress(address, { access, create, truncate, append, exclusive, nonBlocking }, options);
  return new CheckedDevice(device, address, options.signal);
}
