import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { wouldDestroyBackup } from '../../shared/device/backup-label.js';
import { BaseDevice } from '../../shared/device/base-device.js';
import { checkMarkCount } from '../../shared/device/counts.js';
import {
  MAX_RECORD_BYTES,
  diskFull,
  endOfTape,
  type OpenFlags,
  type TapeFlag,
  type TapeOperation,
  type TapeStatus,
  type WriteOutcome,
} from '../../shared/device/device.js';
import type { Allocate } from '../../shared/system/buffers.js';
import { finishAll, orUndefinedOn, TapeError, toTapeError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { alreadyClosed, checkReadable, checkTakesRecords, checkWritable, notAFile } from '../access-mode.js';
import { announceClosing } from '../busy-wait.js';
import { isDiskFull } from '../file-io.js';
import { SERVER_OWNER } from '../tape-user.js';
import { hindranceAhead } from './backup-search.js';
import type { Bay, Durability, Resume } from './bay.js';
import { BLOCKS_AT_ONCE, lostCount, passedMarks, returnedToStart, type DriverState } from './driver-state.js';
import { edgeFlag, noteArrival, stepEdge } from './edge.js';
import { isAtEnd, type Medium } from './medium.js';
import { isMotion, MOTIONS, rewind } from './motion.js';
import { passedRecords, readAtKnownEnd, readFixed, readVariable } from './reading.js';
import { ignoreOrRefuse } from './unsupported.js';
import {
  checkMayChange,
  countPlainWrites,
  cutIntoBlocks,
  roomBeforeWarning,
  storeRecords,
  writeProtected,
} from './writing.js';

const NOTHING = Buffer.alloc(0);
const SCSI_2_DRIVE = 0x72;
/** After a write a filemark is owed. These operations write it first, these leave it owed, and all others forget it. */
const WRITE_OWED_MARK: TapeOperation[] = ['rewind', 'offline', 'seek', 'bsf', 'bsfm'];
const KEEP_OWED_MARK: TapeOperation[] = ['nop', 'setblk', 'setdensity', 'setdrvbuffer', 'wsm', 'setpart'];

const noTape = (code = 'ENOMEDIUM'): TapeError =>
  new TapeError(code, 'the drive holds no tape; load one with "tapewire tape load"');

/** A medium behind the behaviour of the Linux st driver. docs/virtual-tapes.md lists where the two differ. */
export class VirtualDrive extends BaseDevice {
  readonly isDrive = true;
  private readonly state: DriverState;
  private owesMark = false;
  /** Whether the bay has been told that the head follows the end of the data. */
  private appending = false;
  /** A full disk refuses the next write as the early warning does, and must be named again. */
  private lastRefusal: TapeError | undefined;
  /** In fixed block mode, what a read left of its last block. */
  private restOfBlock: Buffer = NOTHING;

  private constructor(
    private ownBay: Bay | undefined,
    private readonly flags: OpenFlags,
    private rewindsOnClose: boolean,
    /** Who gets a tape that has no owner yet, by writing it. */
    private readonly writer: string,
  ) {
    super();
    this.state = this.bay.state;
  }

  /** Takes over the bay, and releases it if the open is refused. */
  static async open(
    bay: Bay,
    flags: OpenFlags,
    { rewindsOnClose = false, writer = SERVER_OWNER } = {},
  ): Promise<VirtualDrive> {
    try {
      if (flags.replace) throw notAFile();
      if (!bay.tape && !flags.nonBlocking) throw noTape();
      if (bay.tape?.settings.writeProtected && flags.access !== 'read' && !flags.nonBlocking) {
        throw writeProtected('EROFS', bay.tape);
      }
      if (!bay.tape) lostCount(bay.state);
      const drive = new VirtualDrive(bay, flags, rewindsOnClose, writer);
      await drive.rememberPlace('cached');
      return drive;
    } catch (error) {
      await bay.release().catch(() => undefined);
      throw error;
    }
  }

  get lockKeys(): string[] {
    const { ownBay } = this;
    return [ownBay?.key, ownBay?.tape?.lockKey].filter((key) => key !== undefined);
  }

  private get bay(): Bay {
    if (!this.ownBay) throw alreadyClosed();
    return this.ownBay;
  }

  private get tape(): Medium {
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
    const blocks = await readFixed(tape, state, size - restOfBlock.length, { holdsData: restOfBlock.length > 0 });
    const data = Buffer.concat([restOfBlock, blocks]);
    this.restOfBlock = data.subarray(size);
    return data.subarray(0, size);
  }

  override async readAhead(size: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    const { state } = this;
    if (this.flags.access === 'write' || !this.bay.tape) return [];
    // Only in this state does spacing back undo a read exactly.
    if (this.owesMark || state.blockSize !== 0 || state.edge !== 'none') return [];
    const records = await this.tape.readRun(size, budget, allocate).catch(() => []);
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
        `the drive is set to blocks of ${counted(blockSize, 'byte')}; write whole blocks, or use "mt setblk 0"`,
      );
    }
    if (stepEdge(state, 'refusedWrite')) throw this.lastRefusal ?? endOfTape();
    const sliceBytes = blockSize === 0 ? record.length : blockSize * BLOCKS_AT_ONCE;
    let taken = 0;
    for (;;) {
      const slice = record.subarray(taken, taken + sliceBytes);
      const { stored, error } = await this.store(blockSize === 0 ? [slice] : cutIntoBlocks(slice, blockSize));
      taken += stored * (blockSize || slice.length);
      if (error && taken === 0) throw error;
      if (error || taken === record.length) return taken;
      await yieldToOthers();
    }
  }

  override async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    let plain: number;
    try {
      checkWritable(this.flags);
      plain = await countPlainWrites(this.tape, this.state, records);
      if (plain > 0) {
        checkMayChange(this.tape);
        const outcome = await this.store(records.slice(0, plain));
        if (outcome.error) return outcome;
      }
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
    return Math.max(0, Math.min(wanted, await roomBeforeWarning(tape), tape.freeRoom()));
  }

  sureRoom(): Promise<number> {
    return this.reserveRoom(Infinity);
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
      if (!this.owesMark) await this.rememberPlace('cached');
    }
  }

  async status(): Promise<TapeStatus> {
    this.restOfBlock = NOTHING;
    const { fileNumber, blockNumber, blockSize, edge } = this.state;
    const { tape } = this.bay;
    const flags: TapeFlag[] = [];
    if (blockNumber === 0) flags.push(fileNumber === 0 ? 'BOT' : 'EOF');
    const boundary = edgeFlag(edge);
    if (boundary) flags.push(boundary);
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
    if (this.tape.head.item === 0) {
      this.state.fileNumber = 0;
      this.state.blockNumber = 0;
    }
    return this.tape.head.item;
  }

  override async tapeName(): Promise<string | undefined> {
    return this.bay.tapeName;
  }

  override async tapeId(offered?: string): Promise<string | undefined> {
    const { tape } = this.bay;
    if (!tape) return undefined;
    const { id, writeProtected } = tape.settings;
    if (id === undefined && offered !== undefined && this.flags.access !== 'read' && !writeProtected) {
      await tape.saveSettings({ ...tape.settings, id: offered }).catch(orUndefinedOn('ENOSPC', 'EDQUOT', 'EACCES'));
    }
    return tape.settings.id ?? '';
  }

  async seek(): Promise<number> {
    return 0;
  }

  async close(): Promise<void> {
    await announceClosing(this.bay.key, () =>
      finishAll(
        () => this.finishTape(),
        () => this.rememberPlace('durable'),
        () => this.releaseBay(),
      ),
    );
  }

  private async finishTape(): Promise<void> {
    if (this.owesMark) {
      await this.writeMarks(1);
      noteArrival(this.state, 'passedMark');
    }
    if (this.rewindsOnClose) await rewind(this.tape, this.state);
    await this.bay.tape?.sync();
  }

  private releaseBay(): Promise<void> {
    const { bay } = this;
    this.ownBay = undefined;
    return bay.release();
  }

  private async perform(operation: TapeOperation, count: number): Promise<void> {
    const { state, bay } = this;
    if (operation === 'load' && !bay.tape) await bay.load();
    if (operation === 'seek' && !bay.tape) throw noTape('EIO');
    const { tape } = this;
    if (isMotion(operation)) return MOTIONS[operation](tape, state, count);
    switch (operation) {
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
        return this.setBlockSize(count);
      default:
        return ignoreOrRefuse(operation);
    }
  }

  private setBlockSize(size: number): void {
    if (size < 0 || size > MAX_RECORD_BYTES) throw new TapeError('EINVAL', `a block size is 0 to ${MAX_RECORD_BYTES}`);
    this.state.blockSize = size;
  }

  private checkOpenForChange(): void {
    if (this.flags.access === 'read') {
      throw new TapeError('EACCES', 'the drive is open for reading only; open it for writing');
    }
  }

  private async store(records: Uint8Array[]): Promise<WriteOutcome> {
    this.restOfBlock = NOTHING;
    checkTakesRecords(this.flags);
    await this.refuseToDestroyBackup();
    await this.startAppending();
    const { tape } = this;
    this.owesMark = true;
    const outcome = await storeRecords(tape, this.state, records);
    this.lastRefusal = outcome.error;
    const { sync = false, awaitsClose } = this.flags;
    if (outcome.stored > 0 && (sync || !awaitsClose)) await tape.confirmWrites({ sync });
    return outcome;
  }

  private async writeMarks(count: number): Promise<void> {
    this.checkOpenForChange();
    checkMarkCount(count);
    if (count > 0 || this.tape.settings.writeProtected) checkMayChange(this.tape);
    if (count > 0) {
      await this.refuseToDestroyBackup();
      await this.startAppending();
    }
    await this.tape.writeMarks(count);
    if (count > 0) passedMarks(this.state, count);
    noteArrival(this.state, 'leftBoundary');
  }

  private async erase(): Promise<void> {
    const { tape, state } = this;
    this.checkOpenForChange();
    // Erasing from the start is the way to reuse an image that is damaged there.
    if (tape.head.item > 0 || tape.settings.writeProtected || tape.settings.appendOnly) checkMayChange(tape);
    await this.startAppending();
    await tape.discardRest();
    await tape.sync();
    if (tape.head.item === 0) returnedToStart(state);
    else noteArrival(state, 'leftBoundary');
  }

  private async refuseToDestroyBackup(): Promise<void> {
    const hindrance = this.flags.overwrite ? undefined : await hindranceAhead(this.tape);
    if (hindrance) throw wouldDestroyBackup(hindrance);
  }

  /** If we die while writing, an older place on record would let the next backup overwrite this one. */
  private async startAppending(): Promise<void> {
    const { tape } = this;
    if (tape.settings.owner === null) {
      await tape.saveSettings({ ...tape.settings, owner: this.writer }).catch((error: unknown) => {
        throw isDiskFull(error) ? diskFull() : error;
      });
    }
    if (this.appending) return;
    await this.bay.remember(this.rewindsOnClose ? 'start' : 'end', 'durable');
    this.appending = true;
  }

  /** The kernel rewinds a rewinding device even when its user is killed, so that is what is put on record. */
  private async rememberPlace(durability: Durability): Promise<void> {
    const { tape } = this.bay;
    const followsEnd = this.appending && tape !== undefined && isAtEnd(tape) && durability === 'cached';
    // After a failure, the head may stand behind records that were never stored.
    const withoutRewind: Resume = followsEnd || tape?.failure ? 'end' : 'here';
    await this.bay.remember(this.rewindsOnClose && tape ? 'start' : withoutRewind, durability);
    this.appending = followsEnd;
  }
}
