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
import { recyclingOf, type RecycleRule } from './recycling.js';

/** What a login may do to the devices that it reaches. */
export interface Permission {
  right: Right;
  recycleRule?: RecycleRule | undefined;
}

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

/**
 * Limits a reader to motion and reads, and an appender to the end of the data, on real drives and files too.
 * An appender may also overwrite a tape that its `recycle-after` has freed.
 */
class GuardedDevice extends ForwardingDevice {
  /** Whether the head of a tape is known to have nothing ahead that must be kept. */
  private mayWrite = false;

  constructor(
    inner: BulkDevice,
    private readonly permission: Permission,
    private readonly isTape: boolean,
  ) {
    super(inner);
  }

  override readAhead(size: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    return this.inner.readAhead(size, budget, allocate);
  }

  override unread(records: number, bytes: number): Promise<void> {
    this.mayWrite = false;
    return this.inner.unread(records, bytes);
  }

  override async write(record: Uint8Array): Promise<number> {
    await this.checkWrite();
    return this.inner.write(record);
  }

  override writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    return this.checkWrite().then(
      () => this.inner.writeMany(records),
      (error: unknown) => ({ stored: 0, error: toTapeError(error) }),
    );
  }

  async writeBatches(source: BatchSource): Promise<TapeError | undefined> {
    await this.checkWrite();
    return writeBatches(this.inner, source);
  }

  override async operate(operation: TapeOperation, count?: number): Promise<void> {
    if (this.isTape && WRITE_MARKS.includes(operation)) await this.checkWrite();
    else if (this.isTape && operation === 'erase') await this.checkErase();
    else if (this.isTape && !READ_ONLY_OPERATIONS.includes(operation)) throw denied(this.permission.right);
    else if (operation !== 'nop') this.mayWrite = false;
    await this.inner.operate(operation, count);
    if (operation === 'eod') this.mayWrite = true;
  }

  private async checkWrite(): Promise<void> {
    if (this.permission.right === 'read') throw denied('read');
    if (!this.isTape) {
      if (!(await this.isAtEndOfFile())) throw denied('append', '; write to a new file');
    } else if (!this.mayWrite) {
      const refusal = await this.refusalToRecycle('; go to the end first with "mt eod"');
      if (refusal && !(await nothingFollows(this.inner))) throw refusal;
      this.mayWrite = true;
    }
  }

  /** Some drives rewind after an erase, so the next write is checked again. */
  private async checkErase(): Promise<void> {
    const refusal = await this.refusalToRecycle();
    if (refusal) throw refusal;
    this.mayWrite = false;
  }

  /** The open drive has the tape locked, so its notes cannot change between this check and the write. */
  private async refusalToRecycle(next = ''): Promise<TapeError | undefined> {
    const { right, recycleRule } = this.permission;
    if (!recycleRule) return denied(right, next);
    const recycling = recyclingOf(await this.inner.tapeNotes?.(), recycleRule);
    if (recycling.isAllowed) return undefined;
    // A stock client gets only the start of a message, and that must include the time.
    return new TapeError('EACCES', `the tape takes only appends: ${recycling.reason}${next}`);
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
  permission: Permission,
  flags: OpenFlags,
  open: (flags: OpenFlags) => Promise<BulkDevice>,
): Promise<BulkDevice> {
  const { right } = permission;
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
    return new GuardedDevice(device, permission, isTape);
  } catch (error) {
    await device.close().catch(() => undefined);
    throw error;
  }
}
