import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { BaseDevice } from '../../shared/device/base-device.js';
import {
  MAX_RECORD_BYTES,
  endOfTape,
  type OpenFlags,
  type TapeFlag,
  type TapeOperation,
  type TapeStatus,
  type WriteOutcome,
} from '../../shared/device/device.js';
import { SCSI_2_DRIVE } from '../../shared/device/linux-mtio.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { alreadyClosed, checkReadable, checkWritable } from '../access-mode.js';
import { announceClosing } from '../busy-wait.js';
import { diskRoom } from '../file-io.js';
import type { Bay } from './bay.js';
import { AT_START, BLOCKS_AT_ONCE, LOST, passedMarks, type DriverState } from './driver-state.js';
import { backFiles, backRecords, forwardFiles, forwardRecords, toEndOfData, toItem } from './motion.js';
import { passedRecords, readAtKnownEnd, readFixed, readVariable } from './reading.js';
import type { TapeImage } from './tape-image.js';
import { checkMayChange, countPlainWrites, cutIntoBlocks, roomBeforeWarning, storeRecords } from './writing.js';

const NOTHING = Buffer.alloc(0);
const MAX_COUNT = 2 ** 24 - 1;
/** After a write a filemark is owed. These operations write it first, these leave it owed, and all others forget it. */
const WRITE_OWED_MARK: TapeOperation[] = ['rewind', 'offline', 'seek', 'bsf', 'bsfm'];
const KEEP_OWED_MARK: TapeOperation[] = ['nop', 'setblk', 'setdensity', 'setdrvbuffer', 'wsm', 'setpart'];

const noTape = (code = 'ENOMEDIUM'): TapeError =>
  new TapeError(code, 'the drive holds no tape; load one with "tapewire tape load"');

/** A tape image behind the behaviour of the Linux st driver. docs/virtual-tapes.md lists where the two differ. */
export class VirtualDrive extends BaseDevice {
  private readonly state: DriverState;
  private owesMark = false;
  /** Whether the bay has been told that the head follows the end of the data. */
  private appending = false;
  /** In fixed block mode, what a read left of its last block. */
  private restOfBlock: Buffer = NOTHING;

  private constructor(
    private ownBay: Bay | undefined,
    private readonly flags: OpenFlags,
    private rewindsOnClose: boolean,
  ) {
    super();
    this.state = this.bay.state;
  }

  /** Takes over the bay, and releases it if the open is refused. */
  static async open(bay: Bay, flags: OpenFlags, rewindsOnClose: boolean): Promise<VirtualDrive> {
    try {
      if (!bay.tape && !flags.nonBlocking) throw noTape();
      if (bay.tape?.settings.writeProtected && flags.access !== 'read' && !flags.nonBlocking) {
        throw new TapeError('EROFS', 'the tape is write-protected; unprotect it or load another');
      }
      if (!bay.tape) Object.assign(bay.state, LOST);
      const drive = new VirtualDrive(bay, flags, rewindsOnClose);
      await drive.rememberPlace(false);
      return drive;
    } catch (error) {
      await bay.release();
      throw error;
    }
  }

  private get bay(): Bay {
    if (!this.ownBay) throw alreadyClosed();
    return this.ownBay;
  }

  private get tape(): TapeImage {
    if (!this.bay.tape) throw noTape();
    return this.bay.tape;
  }

  async read(size: number): Promise<Buffer> {
    checkReadable(this.flags);
    const { tape, state, restOfBlock } = this;
    if (size === 0) return NOTHING;
    this.owesMark = false;
    const known = restOfBlock.length === 0 ? readAtKnownEnd(state) : undefined;
    if (known) return known;
    if (state.blockSize === 0) return readVariable(tape, state, size);
    const data = Buffer.concat([
      restOfBlock,
      await readFixed(tape, state, size - restOfBlock.length, restOfBlock.length > 0),
    ]);
    this.restOfBlock = data.subarray(size);
    return data.subarray(0, size);
  }

  override async readAhead(size: number, budget: number): Promise<Buffer[]> {
    const { state } = this;
    // Only in this state does spacing back undo a read exactly.
    if (
      this.flags.access === 'write' ||
      !this.bay.tape ||
      this.owesMark ||
      state.blockSize !== 0 ||
      state.edge !== 'none'
    )
      return [];
    const records = await this.tape.readRun(size, budget).catch(() => []);
    passedRecords(state, records.length);
    return records;
  }

  async write(record: Uint8Array): Promise<number> {
    checkWritable(this.flags);
    const { tape, state } = this;
    if (record.length === 0) return 0;
    checkMayChange(tape);
    const { blockSize } = state;
    if (blockSize !== 0 && record.length % blockSize !== 0) {
      throw new TapeError(
        'EINVAL',
        `the drive is set to blocks of ${blockSize} bytes; write whole blocks, or use "mt setblk 0"`,
      );
    }
    if (state.edge === 'warned') {
      state.edge = 'refused';
      throw endOfTape();
    }
    const sliceBytes = blockSize * BLOCKS_AT_ONCE || record.length;
    for (let taken = 0; ; await yieldToOthers()) {
      const slice = record.subarray(taken, taken + sliceBytes);
      const { stored, error } = await this.store(blockSize === 0 ? [slice] : cutIntoBlocks(slice, blockSize));
      taken += stored * (blockSize || slice.length);
      if (error && taken === 0) throw error;
      if (error || taken === record.length) return taken;
    }
  }

  override async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    let plain: number;
    try {
      checkWritable(this.flags);
      plain = countPlainWrites(this.tape, this.state, records);
      if (plain > 0) checkMayChange(this.tape);
      const outcome = plain > 0 ? await this.store(records.slice(0, plain)) : undefined;
      if (outcome?.error) return outcome;
    } catch (error) {
      return { stored: 0, error: toTapeError(error) };
    }
    const rest = await super.writeMany(records.slice(plain));
    return { ...rest, stored: plain + rest.stored };
  }

  override async reserveRoom(wanted: number): Promise<number> {
    const { tape } = this.bay;
    // An owed mark shows that a write has just been let through at this place.
    if (!tape || !this.owesMark || this.state.edge !== 'none') return 0;
    return Math.max(0, Math.min(wanted, roomBeforeWarning(tape), diskRoom(tape.path)));
  }

  async operate(operation: TapeOperation, count = 1): Promise<void> {
    this.restOfBlock = NOTHING;
    try {
      if (this.owesMark && WRITE_OWED_MARK.includes(operation)) {
        this.owesMark = false;
        await this.writeMarks(1);
        if (operation === 'bsf' || operation === 'bsfm') count++;
      }
      if (!KEEP_OWED_MARK.includes(operation)) this.owesMark = false;
      await this.perform(operation, count);
    } finally {
      if (!this.owesMark) await this.rememberPlace(false);
    }
  }

  async status(): Promise<TapeStatus> {
    this.restOfBlock = NOTHING;
    const { fileNumber, blockNumber, blockSize, edge } = this.state;
    const { tape } = this.bay;
    const flags: TapeFlag[] = [];
    if (blockNumber === 0) flags.push(fileNumber === 0 ? 'BOT' : 'EOF');
    if (edge === 'refused' || edge === 'last-zero' || edge === 'end') flags.push('EOD');
    if (edge === 'warned') flags.push('EOT');
    if (tape?.settings.writeProtected) flags.push('WR_PROT');
    flags.push(tape ? 'ONLINE' : 'DR_OPEN', 'IM_REP_EN');
    return {
      fileNumber,
      blockNumber,
      blockSize,
      density: 0,
      driveType: SCSI_2_DRIVE,
      partition: 0,
      softErrors: 0,
      flags,
    };
  }

  async tell(): Promise<number> {
    this.restOfBlock = NOTHING;
    if (!this.bay.tape) throw noTape('EIO');
    // The drive's answer shows st that the head is at the start, so it regains its count.
    if (this.tape.head.item === 0) Object.assign(this.state, { fileNumber: 0, blockNumber: 0 });
    return this.tape.head.item;
  }

  override async tapeName(): Promise<string | undefined> {
    return this.bay.tapeName;
  }

  async seek(): Promise<number> {
    return 0;
  }

  async close(): Promise<void> {
    const { bay } = this;
    await announceClosing(bay.key, async () => {
      try {
        if (this.owesMark) await this.writeMarks(1);
        if (this.owesMark) this.state.edge = 'mark';
        if (this.rewindsOnClose) toItem(this.tape, this.state, 0);
        await this.bay.tape?.sync();
      } finally {
        await this.rememberPlace(true).finally(() => {
          this.ownBay = undefined;
          return bay.release();
        });
      }
    });
  }

  private async perform(operation: TapeOperation, count: number): Promise<void> {
    const { state, bay } = this;
    if (operation === 'load' && !bay.tape) await bay.load();
    if (operation === 'seek' && !bay.tape) throw noTape('EIO');
    const { tape } = this;
    switch (operation) {
      case 'fsf':
        return forwardFiles(tape, state, count);
      case 'bsf':
        return backFiles(tape, state, count);
      case 'fsr':
        return forwardRecords(tape, state, count);
      case 'bsr':
        return backRecords(tape, state, count);
      case 'fsfm':
        forwardFiles(tape, state, count);
        return backFiles(tape, state, 1);
      case 'bsfm':
        backFiles(tape, state, count);
        return forwardFiles(tape, state, 1);
      case 'eod':
        return toEndOfData(tape, state);
      case 'seek':
        return toItem(tape, state, count);
      case 'rewind':
      case 'retension':
      case 'load':
        return toItem(tape, state, 0);
      case 'weof':
      case 'weofi':
        return this.writeMarks(count);
      case 'erase':
        return this.erase();
      case 'offline':
      case 'unload':
        this.rewindsOnClose = false;
        return bay.eject();
      case 'setblk':
        if (count < 0 || count > MAX_RECORD_BYTES)
          throw new TapeError('EINVAL', `a block size is 0 to ${MAX_RECORD_BYTES}`);
        state.blockSize = count;
        return;
      case 'nop':
      case 'lock':
      case 'unlock':
      case 'setdensity':
      case 'setdrvbuffer':
        return;
      case 'setpart':
      case 'mkpart':
        throw new TapeError('EINVAL', 'a virtual tape has no partitions');
      case 'fss':
      case 'bss':
      case 'wsm':
      case 'compression':
        throw new TapeError('EIO', 'a virtual drive has no setmarks and no compression');
      case 'reset':
        throw new TapeError('ENOSYS', 'the drive has no such operation');
    }
  }

  private checkOpenForChange(): void {
    if (this.flags.access === 'read')
      throw new TapeError('EACCES', 'the drive is open for reading only; open it for writing');
  }

  private async store(records: Uint8Array[]): Promise<WriteOutcome> {
    this.restOfBlock = NOTHING;
    await this.startAppending();
    this.owesMark = true;
    return storeRecords(this.tape, this.state, records);
  }

  private async writeMarks(count: number): Promise<void> {
    this.checkOpenForChange();
    if (count < 0 || count > MAX_COUNT) throw new TapeError('EINVAL', `a count of filemarks is 0 to ${MAX_COUNT}`);
    if (count > 0 || this.tape.settings.writeProtected) checkMayChange(this.tape);
    if (count > 0) await this.startAppending();
    await this.tape.writeMarks(count);
    if (count > 0) passedMarks(this.state, count);
    this.state.edge = 'none';
  }

  private async erase(): Promise<void> {
    const { tape, state } = this;
    this.checkOpenForChange();
    // Erasing from the start is the way to reuse an image that is damaged there.
    if (tape.head.item > 0 || tape.settings.writeProtected || tape.settings.appendOnly) checkMayChange(tape);
    await this.startAppending();
    await tape.discardRest();
    await tape.sync();
    Object.assign(state, tape.head.item === 0 ? AT_START : { edge: 'none' });
  }

  /** If we die while writing, an older place on record would let the next backup overwrite this one. */
  private async startAppending(): Promise<void> {
    if (this.appending) return;
    await this.bay.remember(this.rewindsOnClose ? 'start' : 'end', true);
    this.appending = true;
  }

  /** The kernel rewinds a rewinding device even when its user is killed, so that is what is put on record. */
  private async rememberPlace(durable: boolean): Promise<void> {
    const { tape } = this.bay;
    const followsEnd = this.appending && tape?.atEnd === true && !durable;
    await this.bay.remember(this.rewindsOnClose && tape ? 'start' : followsEnd ? 'end' : 'here', durable);
    this.appending = followsEnd;
  }
}
