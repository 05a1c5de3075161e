import { constants } from 'node:fs';
import { BaseDevice } from '../../shared/device/base-device.js';
import {
  endOfTape,
  type OpenFlags,
  type TapeOperation,
  type TapeStatus,
  type WriteOutcome,
} from '../../shared/device/device.js';
import { fromMtget, LINUX_OPERATIONS } from '../../shared/device/linux-mtio.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { TapeError } from '../../shared/system/errors.js';
import { KIB, MIB } from '../../shared/text/sizes.js';
import { accessBits, alreadyClosed } from '../access-mode.js';
import { announceClosing, whenFree } from '../busy-wait.js';
import { aligned, type StCall, type StResult } from './st-calls.js';
import { StThread } from './st-thread.js';

const REASONS: Record<string, string> = {
  ENOSPC: endOfTape().reason,
  ENOMEM: 'the record is larger than the buffer; use a larger block size',
  ENOMEDIUM: 'the drive holds no tape; load one',
  EROFS: 'the tape is write-protected; slide its tab or load another',
  EACCES:
    'permission denied: the tape is write-protected, the drive is open for reading only, or this user is not in its group',
  EBUSY: 'the drive is in use; wait until its user has closed it',
  EBADF: 'the drive is not open for that; check the access mode',
  EINVAL: 'the drive refused that size or operation; check its block size with "mt status"',
  ENOSYS: 'the drive has no such operation',
  EIO: 'the head met a filemark or an end of the data, or the drive failed; see "mt status" and the kernel log',
};

/** Density codes of LTO-1 to LTO-9, whose early-warning zones hold far more than the larger window. */
const LTO_DENSITIES = [0x40, 0x42, 0x44, 0x46, 0x58, 0x5a, 0x5c, 0x5d, 0x5e, 0x60];
const LTO_WINDOW = 8 * MIB;
const CAUTIOUS_WINDOW = 256 * KIB;
/** Each record is padded to a page, so a batch of tiny ones is sent in pieces. */
const RECORDS_PER_CALL = 256;

function driveError(code: string): TapeError {
  return new TapeError(code, REASONS[code] ?? `the drive answered ${code}; see the kernel log`);
}

export interface RealDriveOptions {
  /** Bytes that may be reserved for a client, and written through the early warning. */
  driveWindow?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** A drive of the Linux st driver: one system call to a record. */
export class RealDrive extends BaseDevice {
  /** A filemark or an error that reading ahead ran into. It is the next read's answer, or else is undone. */
  private overshoot: { code?: string | undefined } | undefined;
  private reserved = 0;
  private writesInARow = 0;
  private pastWarning = false;
  private settings: TapeStatus | undefined;

  private constructor(
    private ownThread: StThread | undefined,
    private readonly key: string,
    private readonly window: number | undefined,
  ) {
    super();
  }

  static async open(path: string, rdev: number, flags: OpenFlags, options: RealDriveOptions): Promise<RealDrive> {
    // The minor number less its mode and no-rewind bits.
    const drive = new RealDrive(StThread.take(), `st-${rdev - (rdev & 0xe0)}`, options.driveWindow);
    const bits = accessBits(flags) | (flags.nonBlocking ? constants.O_NONBLOCK : 0);
    try {
      await drive.thread.buffer(1);
      await whenFree(drive.key, () => drive.call({ call: 'open', path, bits }), options.signal);
      return drive;
    } catch (error) {
      drive.thread.giveBack();
      throw error;
    }
  }

  private get thread(): StThread {
    if (!this.ownThread) throw alreadyClosed();
    return this.ownThread;
  }

  async read(size: number): Promise<Buffer> {
    const { overshoot } = this;
    if (overshoot && overshoot.code !== 'ENOMEM' && size > 0) {
      this.overshoot = undefined;
      if (overshoot.code) throw driveError(overshoot.code);
      return Buffer.alloc(0);
    }
    await this.undoOvershoot();
    const { records, code } = await this.readRecords(size, 0);
    if (code) throw driveError(code);
    return records[0] ?? Buffer.alloc(0);
  }

  override async readAhead(size: number, budget: number): Promise<Buffer[]> {
    // In fixed block mode a read is not a record, so spacing back could not undo it.
    if (this.overshoot || size === 0 || (await this.currentSettings()).blockSize !== 0) return [];
    const { records, code } = await this.readRecords(size, budget);
    if (code || records.at(-1)?.length === 0) this.overshoot = { code };
    return records.filter((record) => record.length > 0);
  }

  async write(record: Uint8Array): Promise<number> {
    const { partial, error } = await this.writeMany([record]);
    if (error && !partial) throw error;
    return partial ?? record.length;
  }

  override async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    await this.undoOvershoot();
    let stored = 0;
    let retried = -1;
    while (stored < records.length) {
      const batch = records.slice(stored, stored + RECORDS_PER_CALL);
      const { values, code } = await this.writeRecords(batch);
      const whole = values.filter((taken, i) => taken === batch[i]?.length).length;
      stored += whole;
      this.writesInARow += whole;
      this.reserved = Math.max(0, this.reserved - totalBytes(batch.slice(0, whole)));
      const refused = batch[whole];
      if (!refused) continue;
      if (!code) return { stored, partial: values[whole], error: endOfTape() };
      if (code === 'ENOSPC') this.pastWarning = true;
      // Past the warning st refuses every second write. One within the reservation goes through on its second try.
      const owed = code === 'ENOSPC' && refused.length <= this.reserved && retried !== stored;
      if (!owed) return { stored, error: driveError(code) };
      retried = stored;
    }
    return { stored };
  }

  override async reserveRoom(wanted: number): Promise<number> {
    // Only a second success in a row shows that the head did not start out past the warning.
    if (this.writesInARow >= 2 && !this.pastWarning) {
      const window = this.window ?? (await this.windowForDensity());
      this.reserved = Math.max(this.reserved, Math.min(wanted, window));
    }
    return Math.min(wanted, this.reserved);
  }

  async operate(operation: TapeOperation, count = 1): Promise<void> {
    await this.undoOvershoot();
    this.endReservation();
    this.pastWarning = false;
    this.settings = undefined;
    await this.call({ call: 'operate', number: LINUX_OPERATIONS[operation], count });
  }

  async status(): Promise<TapeStatus> {
    await this.undoOvershoot();
    const [type, resid, dsreg, gstat, erreg, fileno, blkno] = await this.call({ call: 'status' });
    return fromMtget({ type, resid, dsreg, gstat, erreg, fileno, blkno });
  }

  async tell(): Promise<number> {
    await this.undoOvershoot();
    const [block] = await this.call({ call: 'tell' });
    if (block === undefined) throw driveError('EIO');
    return block;
  }

  async seek(): Promise<number> {
    return 0;
  }

  close(): Promise<void> {
    return announceClosing(this.key, async () => {
      try {
        await this.undoOvershoot();
      } finally {
        const { thread } = this;
        const closing = this.call({ call: 'close' });
        this.ownThread = undefined;
        await closing.finally(() => thread.giveBack());
      }
    });
  }

  private async currentSettings(): Promise<TapeStatus> {
    this.settings ??= await this.status();
    return this.settings;
  }

  private async windowForDensity(): Promise<number> {
    const { density } = await this.currentSettings();
    return LTO_DENSITIES.includes(density) ? LTO_WINDOW : CAUTIOUS_WINDOW;
  }

  private endReservation(): void {
    this.reserved = 0;
    this.writesInARow = 0;
  }

  private async undoOvershoot(): Promise<void> {
    const { overshoot } = this;
    this.overshoot = undefined;
    // A failed read at the end of the data has not moved. After a medium error no drive says where it is.
    if (overshoot && overshoot.code === undefined) await this.operate('bsf');
    else if (overshoot?.code === 'ENOMEM') await this.operate('bsr');
  }

  private async readRecords(size: number, budget: number): Promise<{ records: Buffer[]; code: string | undefined }> {
    this.endReservation();
    const shared = await this.thread.buffer(aligned(budget) + size);
    const { values, code } = await this.thread.call({ call: 'read', size, budget });
    let at = 0;
    const records = values.map((length) => {
      const record = Buffer.from(shared.subarray(at, at + length));
      at += aligned(length);
      return record;
    });
    return { records, code };
  }

  private async writeRecords(records: Uint8Array[]): Promise<StResult> {
    const lengths = records.map(({ length }) => length);
    const shared = await this.thread.buffer(lengths.reduce((sum, length) => sum + aligned(length), 0));
    let at = 0;
    for (const record of records) {
      shared.set(record, at);
      at += aligned(record.length);
    }
    return this.thread.call({ call: 'write', lengths });
  }

  private async call(request: StCall): Promise<number[]> {
    const { values, code } = await this.thread.call(request);
    if (code) throw driveError(code);
    return values;
  }
}
