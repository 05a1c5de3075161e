import { constants } from 'node:fs';
import { believable, stepsOf } from '../../shared/device/counts.js';
import { endOfTape, type OpenFlags, type TapeOperation, type TapeStatus } from '../../shared/device/device.js';
import { positionLost } from '../../shared/device/failure-causes.js';
import { fromMtget, LINUX_OPERATIONS } from '../../shared/device/linux-mtio.js';
import type { Allocate } from '../../shared/system/buffers.js';
import { TapeError } from '../../shared/system/errors.js';
import { accessBits, alreadyClosed } from '../access-mode.js';
import { whenFree } from '../busy-wait.js';
import { cartridgeHasLeft, type CartridgeWatch } from './cartridge-watch.js';
import { scsiAsker, type AskScsi } from './scsi.js';
import { aligned, type Area, type StCall, type StResult } from './st-calls.js';
import type { StNode } from './st-node.js';
import { StThread } from './st-thread.js';

const REASONS: Record<string, string> = {
  ENOSPC: endOfTape().reason,
  ENOMEM: 'the record is larger than the buffer; use a larger block size',
  ENOMEDIUM: 'the drive holds no tape; load one',
  EROFS: 'the tape is write-protected; slide its tab or load another',
  EACCES:
    'permission denied: the tape is write-protected, the drive is open for reading only, or this user is not in its group',
  EPERM: "only root may change the driver's options",
  EBUSY: 'the drive is in use; wait until its user has closed it',
  EBADF: 'the drive is not open for that; check the access mode',
  EINVAL: 'the drive refused that size or operation; check its block size with "mt status"',
  ENOSYS: 'the drive has no such operation',
  ESTALE: positionLost().reason,
  EIO: 'the drive failed; see "mt status" and the kernel log',
};

/** The additional sense codes of the unit attentions for a new cartridge and for a reset. */
const HEAD_HAS_MOVED = [0x28, 0x29];
/** Operations whose result does not depend on where the head is. */
const FINDS_POSITION: TapeOperation[] = ['rewind', 'eod', 'seek', 'load', 'offline', 'unload', 'retension'];

const EJECTS: TapeOperation[] = ['offline', 'unload'];
const LOADS: TapeOperation[] = ['load', 'retension'];

export function driveError(code: string): TapeError {
  return new TapeError(code, REASONS[code] ?? `the drive answered ${code}; see the kernel log`);
}

/** An open drive of the Linux st driver: its system calls, in order, on a thread of its own. */
export class StHandle {
  /** Whether one of our SCSI commands consumed the unit attention for a reset or a new cartridge. */
  driverMissedAttention = false;
  /** With a watch, the handle refuses the tape for good once its cartridge has left. */
  watch: CartridgeWatch | undefined;
  private hasLostCartridge = false;
  /** The driver resets its count of soft errors at each status, and we ask for status more often than our caller. */
  private softErrors = 0;
  private hasWritten = false;
  private lastWrittenArea: Area = 0;

  private constructor(
    readonly node: StNode,
    private ownThread: StThread | undefined,
  ) {}

  /** Opens the drive without waiting for it to be ready. */
  static async open(node: StNode, flags: OpenFlags, signal: AbortSignal | undefined): Promise<StHandle> {
    const handle = new StHandle(node, StThread.acquire());
    const request: StCall = { call: 'open', path: node.path, bits: accessBits(flags) | constants.O_NONBLOCK };
    try {
      await handle.thread.buffer(1);
      await whenFree(node.key, () => handle.call(request), signal);
      return handle;
    } catch (error) {
      handle.thread.release();
      throw error;
    }
  }

  private get thread(): StThread {
    if (!this.ownThread) throw alreadyClosed();
    return this.ownThread;
  }

  /** From now on the driver waits for the drive where it usually does, as after a load. */
  async startBlocking(): Promise<void> {
    await this.call({ call: 'start-blocking' });
  }

  async readRecords(
    size: number,
    budget: number,
    allocate: Allocate = (bytes) => Buffer.allocUnsafe(bytes),
  ): Promise<{ records: Buffer[]; code: string | undefined }> {
    if (await this.isCartridgeGone()) return { records: [], code: 'ESTALE' };
    if (this.driverMissedAttention) return { records: [], code: 'ESTALE' };
    const shared = await this.thread.buffer(aligned(budget) + size);
    const { values, code } = await this.thread.call({ call: 'read', size, budget });
    const memory = allocate(values.reduce((sum, length) => sum + length, 0));
    let at = 0;
    let filled = 0;
    const records = values.map((length) => {
      const record = memory.subarray(filled, filled + length);
      record.set(shared.subarray(at, at + length));
      at += aligned(length);
      filled += length;
      return record;
    });
    return { records, code: code && (await this.causeOf(code)) };
  }

  /**
   * Resolves when the records are on their way to the drive's thread. One batch may `follow` another that has not yet
   * answered. Unless that one is taken whole, none of it is written, and its result is empty.
   */
  async sendRecords(records: Uint8Array[], { follows = false } = {}): Promise<{ result: Promise<StResult> }> {
    // No question may be put to the drive while a batch is on its way.
    const isGone = follows ? this.hasLostCartridge : await this.isCartridgeGone();
    if (isGone || this.driverMissedAttention) return { result: Promise.resolve({ values: [], code: 'ESTALE' }) };
    this.hasWritten = true;
    const area = follows && this.lastWrittenArea === 0 ? 1 : 0;
    this.lastWrittenArea = area;
    const lengths = records.map(({ length }) => length);
    const shared = await this.thread.buffer(
      lengths.reduce((sum, length) => sum + aligned(length), 0),
      area,
    );
    let at = 0;
    for (const record of records) {
      shared.set(record, at);
      at += aligned(record.length);
    }
    return { result: this.thread.call({ call: 'write', lengths, area, follows }) };
  }

  async operate(operation: TapeOperation, count = 1): Promise<void> {
    if (await this.isCartridgeGone()) throw cartridgeHasLeft();
    if (this.driverMissedAttention && !FINDS_POSITION.includes(operation)) throw positionLost();
    this.driverMissedAttention = false;
    for (const [step, stepCount] of stepsOf(operation, count)) {
      await this.call({ call: 'operate', number: LINUX_OPERATIONS[step], count: stepCount });
    }
    if (EJECTS.includes(operation)) this.watch?.noteEject();
    if (LOADS.includes(operation)) this.watch?.noteLoad();
  }

  /** Call before a change to the tape that does not just continue the last. */
  async requireSameCartridge(): Promise<void> {
    if (await this.isCartridgeGone({ isThorough: true })) throw cartridgeHasLeft();
  }

  /** Call after a failure, when no other call is on its way. Returns the code to report. */
  async causeOf(code: string): Promise<string> {
    if (code !== 'EIO') return code;
    this.watch?.doubt();
    return (await this.isCartridgeGone()) ? 'ESTALE' : code;
  }

  errorFor(code: string): TapeError {
    return code === 'ESTALE' && this.hasLostCartridge ? cartridgeHasLeft() : driveError(code);
  }

  async status(): Promise<TapeStatus> {
    const [type, resid, dsreg, gstat, erreg = 0, fileno, blkno] = await this.call({ call: 'status' });
    this.softErrors += erreg;
    return believable(fromMtget({ type, resid, dsreg, gstat, erreg: this.softErrors, fileno, blkno }));
  }

  forgetSoftErrors(): void {
    this.softErrors = 0;
  }

  async tell(): Promise<number> {
    const [block] = await this.call({ call: 'tell' });
    if (block === undefined) throw driveError('EIO');
    return block;
  }

  /** Root can send commands to the drive's own node. Anyone else needs its sg node. */
  readonly askScsi: AskScsi = async (command, length) => {
    const onAttention = (code: number): void => {
      this.driverMissedAttention ||= HEAD_HAS_MOVED.includes(code >> 8);
    };
    const answer = await scsiAsker(this.thread, this.node.genericPath, onAttention)(command, length);
    if (this.driverMissedAttention) {
      this.watch?.doubt();
      await this.dropPendingFilemark();
    }
    return answer;
  };

  async close(): Promise<void> {
    const { thread } = this;
    const closing = this.call({ call: 'close' });
    this.ownThread = undefined;
    await closing.finally(() => thread.release());
    if (this.hasLostCartridge && this.hasWritten) throw cartridgeHasLeft();
    if (this.driverMissedAttention && this.hasWritten) throw positionLost();
  }

  private async isCartridgeGone(how?: { isThorough: boolean }): Promise<boolean> {
    if (!this.hasLostCartridge && (await this.watch?.hasLeft(how))) {
      this.hasLostCartridge = true;
      await this.dropPendingFilemark();
    }
    return this.hasLostCartridge;
  }

  /** The driver refuses a reset, but drops any pending filemark, which would now land at the start of a tape. */
  private async dropPendingFilemark(): Promise<void> {
    await this.thread.call({ call: 'operate', number: LINUX_OPERATIONS.reset, count: 0 });
  }

  private async call(request: StCall): Promise<number[]> {
    const { values, code } = await this.thread.call(request);
    if (code) throw this.errorFor(request.call === 'close' ? code : await this.causeOf(code));
    return values;
  }
}
