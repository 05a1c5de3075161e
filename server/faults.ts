// Faults for other people's tests. Only a server started for testing has any.
import { setTimeout as sleep } from 'node:timers/promises';
import type { BulkDevice } from '../shared/device/device.js';
import { TapeError, usageError } from '../shared/system/errors.js';
import { ForwardingDevice } from './forwarding-device.js';

/** Faults apply to each later open of any device, and count from that open. */
export interface Faults {
  /** This write fails with EIO, and stores nothing. The first is 1. */
  writeErrorAt?: number;
  /** This record is passed, and its read fails with EIO. The first is 1. */
  readErrorAt?: number;
  /** The close fails with EIO. */
  failClose?: boolean;
  /** The connection is dropped for good at the first record that would go beyond this many bytes. */
  dropAfterBytes?: number;
  /** The link breaks once, at the first record that goes beyond this many bytes. A Tapewire client resumes. */
  breakAfterBytes?: number;
  /** The drive moves no more than this. */
  bytesPerSecond?: number;
}

const MINIMUM = { writeErrorAt: 1, readErrorAt: 1, dropAfterBytes: 0, breakAfterBytes: 0, bytesPerSecond: 1 };

function checkFault(name: string, value: unknown): void {
  if (name === 'failClose') {
    if (typeof value !== 'boolean') throw usageError(`${name} takes true or false`);
    return;
  }
  if (!Object.hasOwn(MINIMUM, name)) {
    throw usageError(`there is no fault "${name}"; choose from failClose, ${Object.keys(MINIMUM).join(', ')}`);
  }
  const least = MINIMUM[name as keyof typeof MINIMUM];
  const isValid = typeof value === 'number' && Number.isSafeInteger(value) && value >= least;
  if (!isValid) throw usageError(`${name} takes a whole number from ${least} up`);
}

export function checkedFaults(given: object): Faults {
  for (const [name, value] of Object.entries(given)) checkFault(name, value);
  return given;
}

const injected = (what: string): TapeError => new TapeError('EIO', `an injected fault: ${what}`);

export interface FaultyConnection {
  /** Closes the connection and ends the session. */
  drop(): void;
  breakLink(): void;
  signal: AbortSignal;
}

export class FaultyDevice extends ForwardingDevice {
  private reads = 0;
  private writes = 0;
  private bytes = 0;
  private busyUntil = 0;

  constructor(
    inner: BulkDevice,
    private readonly faults: Faults,
    private readonly connection: FaultyConnection,
  ) {
    super(inner);
  }

  override async read(size: number): Promise<Buffer> {
    const record = await super.read(size);
    if (record.length === 0) return record;
    this.reads++;
    if (this.reads === this.faults.readErrorAt) throw injected('the record cannot be read');
    await this.countBytes(record.length);
    return record;
  }

  override async write(record: Uint8Array): Promise<number> {
    this.writes++;
    if (this.writes === this.faults.writeErrorAt) throw injected('the record cannot be written');
    await this.countBytes(record.length);
    return super.write(record);
  }

  override async close(): Promise<void> {
    await super.close();
    if (this.faults.failClose) throw injected('the close failed');
  }

  private async countBytes(length: number): Promise<void> {
    const { dropAfterBytes = Infinity, breakAfterBytes = Infinity, bytesPerSecond = Infinity } = this.faults;
    const hadBroken = this.bytes > breakAfterBytes;
    this.bytes += length;
    if (this.bytes > dropAfterBytes) {
      this.connection.drop();
      throw injected('the connection was dropped');
    }
    if (this.bytes > breakAfterBytes && !hadBroken) this.connection.breakLink();
    // A little credit makes up for timers that fire late.
    this.busyUntil = Math.max(this.busyUntil, performance.now() - 5) + (1000 * length) / bytesPerSecond;
    const wait = this.busyUntil - performance.now();
    if (wait > 0) await sleep(wait, undefined, { signal: this.connection.signal });
  }
}
