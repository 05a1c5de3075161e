import { writeBatches } from '../../shared/device/batches.js';
import {
  tapeStatusOf,
  type BatchSource,
  type BulkDevice,
  type OpenFlags,
  type TapeOperation,
  type WriteOutcome,
} from '../../shared/device/device.js';
import { nothingFollows } from '../../shared/device/motion.js';
import type { Allocate } from '../../shared/system/buffers.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { ForwardingDevice } from '../forwarding-device.js';
import type { Right } from '../options.js';

const READ_ONLY_OPERATIONS: TapeOperation[] = [
  'fsf',
  'bsf',
  'fsr',
  'bsr',
  'fsfm',
  'bsfm',
  'fss',
  'bss',
  'rewind',
  'offline',
  'nop',
  'retension',
  'eod',
  'seek',
  'load',
  'unload',
];
const WRITE_MARKS: TapeOperation[] = ['weof', 'weofi'];

function denied(right: Right, next = ''): TapeError {
  return new TapeError('EACCES', `this login may only ${right}${next}`);
}

/** Limits a reader to motion and reads, and an appender to the end of the data, on real drives and files too. */
class GuardedDevice extends ForwardingDevice {
  /** Whether the head of a tape is known to be at the end of its data. */
  private atEnd = false;

  constructor(
    inner: BulkDevice,
    private readonly right: Right,
    private readonly isTape: boolean,
  ) {
    super(inner);
  }

  override readAhead(size: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    return this.inner.readAhead(size, budget, allocate);
  }

  override unread(records: number, bytes: number): Promise<void> {
    this.atEnd = false;
    return this.inner.unread(records, bytes);
  }

  override async write(record: Uint8Array): Promise<number> {
    await this.checkAtEnd();
    return this.inner.write(record);
  }

  override writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    return this.checkAtEnd().then(
      () => this.inner.writeMany(records),
      (error: unknown) => ({ stored: 0, error: toTapeError(error) }),
    );
  }

  async writeBatches(source: BatchSource): Promise<TapeError | undefined> {
    await this.checkAtEnd();
    return writeBatches(this.inner, source);
  }

  override async operate(operation: TapeOperation, count?: number): Promise<void> {
    if (this.isTape && WRITE_MARKS.includes(operation)) await this.checkAtEnd();
    else if (this.isTape && !READ_ONLY_OPERATIONS.includes(operation)) throw denied(this.right);
    else if (operation !== 'nop') this.atEnd = false;
    await this.inner.operate(operation, count);
    if (operation === 'eod') this.atEnd = true;
  }

  private async checkAtEnd(): Promise<void> {
    if (this.right === 'read') throw denied('read');
    if (this.isTape) {
      this.atEnd ||= await nothingFollows(this.inner);
      if (!this.atEnd) throw denied('append', '; go to the end first with "mt eod"');
    } else if (!(await this.isAtEndOfFile())) {
      throw denied('append', '; write to a new file');
    }
  }

  private async isAtEndOfFile(): Promise<boolean> {
    // A pipe has nothing to overwrite.
    const position = await this.inner.seek(0, 'current').catch(() => undefined);
    if (position === undefined) return true;
    const size = await this.inner.seek(0, 'end').catch(() => undefined);
    await this.inner.seek(position, 'start');
    return position === size;
  }
}

/** Opens with `open`, within what the right allows. */
export async function openWithRight(
  right: Right,
  flags: OpenFlags,
  open: (flags: OpenFlags) => Promise<BulkDevice>,
): Promise<BulkDevice> {
  if (right === 'write') return open(flags);
  if (right === 'read' && flags.access !== 'read') throw denied(right);
  if (flags.replace) throw denied(right, '; write to a new file');
  const device = await open({ ...flags, truncate: false });
  try {
    const isTape = (await tapeStatusOf(device)) !== undefined;
    const wouldTruncate =
      !isTape && flags.truncate && flags.access !== 'read' && (await device.seek(0, 'end').catch(() => 0)) > 0;
    if (wouldTruncate) throw denied(right, '; write to a new file');
    if (!isTape && flags.append) await device.seek(0, 'end').catch(() => 0);
    return new GuardedDevice(device, right, isTape);
  } catch (error) {
    await device.close().catch(() => undefined);
    throw error;
  }
}
