// Faults for other people's tests. Only a server started for testing has any.
import { setTimeout as sleep } from 'node:timers/promises';
import type { BulkDevice } from '../shared/device/device.js';
import { TapeError, usageError } from '../shared/system/errors.js';
import { parseSize, type Size } from '../shared/text/sizes.js';
import { ForwardingDevice } from './forwarding-device.js';

/** Faults apply to each later open of any device, and count from that open. */
export interface GivenFaults<Bytes = Size> {
  /** This write fails with EIO, and stores nothing. The first is 1. */
  writeErrorAt?: number;
  /** This record is passed, and its read fails with EIO. The first is 1. */
  readErrorAt?: number;
  /** The close fails with EIO. */
  failClose?: boolean;
  /** The byte that is written after this many is stored wrong, and nothing reports it. */
  corruptWriteAfterBytes?: Bytes;
  /** The byte that is read after this many arrives wrong, and nothing reports it. The tape stays as it is. */
  corruptReadAfterBytes?: Bytes;
  /** The connection is dropped for good at the first record that would go beyond this many bytes. */
  dropAfterBytes?: Bytes;
  /** The link breaks once, at the first record that goes beyond this many bytes. A Tapewire client resumes. */
  breakAfterBytes?: Bytes;
  /** The drive moves no more than this. */
  bytesPerSecond?: Bytes;
}

export type Faults = GivenFaults<number>;

const RULES: Record<Exclude<keyof Faults, 'failClose'>, { least: number; isSize: boolean }> = {
  writeErrorAt: { least: 1, isSize: false },
  readErrorAt: { least: 1, isSize: false },
  corruptWriteAfterBytes: { least: 0, isSize: true },
  corruptReadAfterBytes: { least: 0, isSize: true },
  dropAfterBytes: { least: 0, isSize: true },
  breakAfterBytes: { least: 0, isSize: true },
  bytesPerSecond: { least: 1, isSize: true },
};

function checkedFault(name: string, given: unknown): number | boolean {
  if (name === 'failClose') {
    if (typeof given !== 'boolean') throw usageError(`${name} takes true or false`);
    return given;
  }
  if (!Object.hasOwn(RULES, name)) {
    throw usageError(`there is no fault "${name}"; choose from failClose, ${Object.keys(RULES).join(', ')}`);
  }
  const { least, isSize } = RULES[name as keyof typeof RULES];
  const value = isSize && typeof given === 'string' ? parseSize(given, name) : given;
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= least) return value;
  throw usageError(`${name} takes a whole number from ${least} up`);
}

export function checkedFaults(given: object): Faults {
  return Object.fromEntries(Object.entries(given).map(([name, value]) => [name, checkedFault(name, value)]));
}

/** Inverts the byte at `offset`, if the record has one there. It does so in a copy, since the memory is not ours. */
function corrupted<T extends Uint8Array>(record: T, offset: number): T | Buffer {
  const byte = record[offset];
  return byte === undefined ? record : Buffer.from(record).fill(byte ^ 0xff, offset, offset + 1);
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
  private bytesRead = 0;
  private bytesWritten = 0;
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
    const offset = (this.faults.corruptReadAfterBytes ?? Infinity) - this.bytesRead;
    this.bytesRead += record.length;
    return corrupted(record, offset);
  }

  override async write(record: Uint8Array): Promise<number> {
    this.writes++;
    if (this.writes === this.faults.writeErrorAt) throw injected('the record cannot be written');
    await this.countBytes(record.length);
    const offset = (this.faults.corruptWriteAfterBytes ?? Infinity) - this.bytesWritten;
    const taken = await super.write(corrupted(record, offset));
    this.bytesWritten += taken;
    return taken;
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
