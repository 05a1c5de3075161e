import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { wouldDestroyBackup } from '../../shared/device/backup-label.js';
import { BaseDevice } from '../../shared/device/base-device.js';
import type { TapeNotes } from '../../shared/device/changer.js';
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
import type { DriveHealth } from '../../shared/device/health.js';
import type { Allocate } from '../../shared/system/buffers.js';
import { finishAll, orUndefinedOn, TapeError, toTapeError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { alreadyClosed, checkReadable, checkTakesRecords, checkWritable, notAFile } from '../access-mode.js';
import { announceClosing } from '../busy-wait.js';
import { isDiskFull } from '../file-io.js';
import { noteOfWrite } from '../last-write.js';
import { isNamedOwner, SERVER_OWNER } from '../tape-user.js';
import { protectedDataAhead } from './backup-search.js';
import type { Loader, Durability, SavedPosition } from './loader.js';
import { BLOCKS_AT_ONCE, lostCount, passedMarks, returnedToStart, type DriverState } from './driver-state.js';
import { eofFlag, noteEofEvent, stepEofState } from './eof-state.js';
import { isAtEnd, type Medium } from './medium.js';
import { isMotion, MOTIONS, rewind } from './spacing.js';
import { passedRecords, readAtKnownEnd, readFixed, readVariable } from './reading.js';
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
/** After a write a filemark is owed. The first list writes it, the second leaves it owed, and the rest drop it. */
const WRITE_OWED_MARK: TapeOperation[] = ['rewind', 'offline', 'seek', 'bsf', 'bsfm'];
const KEEP_OWED_MARK: TapeOperation[] = ['nop', 'setblk', 'setdensity', 'setdrvbuffer', 'wsm', 'setpart'];

const noTape = (code = 'ENOMEDIUM'): TapeError =>
  new TapeError(code, 'the drive holds no tape; load one with "tapewire tape load"');

type CodeAndReason = readonly [code: string, reason: string];

const NO_PARTITIONS: CodeAndReason = ['EINVAL', 'a virtual tape has no partitions'];
const NO_SETMARKS: CodeAndReason = ['EIO', 'a virtual drive has no setmarks and no compression'];

/** Operations that st would pass on to the hardware. Where no error is listed, they succeed and do nothing. */
const HARDWARE_OPERATIONS = {
  nop: undefined,
  lock: undefined,
  unlock: undefined,
  setdensity: undefined,
  setdrvbuffer: undefined,
  setpart: NO_PARTITIONS,
  mkpart: NO_PARTITIONS,
  fss: NO_SETMARKS,
  bss: NO_SETMARKS,
  wsm: NO_SETMARKS,
  compression: NO_SETMARKS,
  reset: ['ENOSYS', 'the drive has no such operation'],
} as const;

function ignoreOrRefuse(operation: keyof typeof HARDWARE_OPERATIONS): void {
  const error: CodeAndReason | undefined = HARDWARE_OPERATIONS[operation];
  if (error) throw new TapeError(...error);
}

/** A medium behind the behaviour of the Linux st driver. docs/virtual-tapes.md lists where the two differ. */
export class VirtualDrive extends BaseDevice {
  readonly isDrive = true;
  private readonly state: DriverState;
  private owesMark = false;
  /** Whether the saved position says that the head follows the end of the data. */
  private appending = false;
  /** The tape whose note of its last write names this writer. */
  private notedTape: Medium | undefined;
  /** A full disk refuses the next write as the early warning does, and must be named again. */
  private lastRefusal: TapeError | undefined;
  /** In fixed block mode, what a read left of its last block. */
  private restOfBlock: Buffer = NOTHING;

  private constructor(
    private ownLoader: Loader | undefined,
    private readonly flags: OpenFlags,
    private rewindsOnClose: boolean,
    /** The user who becomes the owner of an unowned tape by writing it. */
    private readonly writer: string,
  ) {
    super();
    this.state = this.loader.state;
  }

  /** Takes over the loader, and releases it if the open is refused. */
  static async open(
    loader: Loader,
    flags: OpenFlags,
    { rewindsOnClose = false, writer = SERVER_OWNER } = {},
  ): Promise<VirtualDrive> {
    try {
      if (flags.replace) throw notAFile();
      if (!loader.tape && !flags.nonBlocking) throw noTape();
      if (loader.tape?.settings.writeProtected && flags.access !== 'read' && !flags.nonBlocking) {
        throw writeProtected('EROFS', loader.tape);
      }
      if (!loader.tape) lostCount(loader.state);
      const drive = new VirtualDrive(loader, flags, rewindsOnClose, writer);
      await drive.savePosition('cached');
      return drive;
    } catch (error) {
      await loader.release().catch(() => undefined);
      throw error;
    }
  }

  get lockKeys(): string[] {
    const { ownLoader } = this;
    return [ownLoader?.key, ownLoader?.tape?.lockKey].filter((key) => key !== undefined);
  }

  private get loader(): Loader {
    if (!this.ownLoader) throw alreadyClosed();
    return this.ownLoader;
  }

  private get tape(): Medium {
    if (!this.loader.tape) throw noTape();
    return this.loader.tape;
  }

  async read(size: number): Promise<Buffer> {
    checkReadable(this.flags);
    const { tape, state, restOfBlock } = this;
    if (size === 0) return NOTHING;
    this.owesMark = false;
    const known = restOfBlock.length === 0 ? readAtKnownEnd(tape, state) : undefined;
    if (known) return known;
    if (state.blockSize === 0) return readVariable(tape, state, size);
    const blocks = await readFixed(tape, state, size - restOfBlock.length, { hasData: restOfBlock.length > 0 });
    const data = Buffer.concat([restOfBlock, blocks]);
    this.restOfBlock = data.subarray(size);
    return data.subarray(0, size);
  }

  override async readAhead(size: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    const { state } = this;
    if (this.flags.access === 'write' || !this.loader.tape) return [];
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
    if (stepEofState(state, 'refusedWrite')) throw this.lastRefusal ?? endOfTape();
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
    const { tape } = this.loader;
    // An owed mark shows that a write has just been let through at this place.
    if (!tape || !this.owesMark || this.state.edge !== 'none') return 0;
    return Math.max(0, Math.min(wanted, await roomBeforeWarning(tape), tape.freeRoom()));
  }

  guaranteedRoom(): Promise<number> {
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
      if (!this.owesMark) await this.savePosition('cached');
    }
  }

  async status(): Promise<TapeStatus> {
    this.restOfBlock = NOTHING;
    const { fileNumber, blockNumber, blockSize, edge } = this.state;
    const { tape } = this.loader;
    const flags: TapeFlag[] = [];
    if (blockNumber === 0) flags.push(fileNumber === 0 ? 'BOT' : 'EOF');
    const boundary = eofFlag(edge);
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

  override async health(): Promise<DriveHealth> {
    const diskFree = this.loader.tape?.diskFree?.();
    return diskFree === undefined ? {} : { diskFree };
  }

  async tell(): Promise<number> {
    this.restOfBlock = NOTHING;
    if (!this.loader.tape) throw noTape('EIO');
    // The drive's answer shows st that the head is at the start, so it regains its count.
    if (this.tape.head.item === 0) {
      this.state.fileNumber = 0;
      this.state.blockNumber = 0;
    }
    return this.tape.head.item;
  }

  override async tapeName(): Promise<string | undefined> {
    return this.loader.tapeName;
  }

  override async tapeId(offered?: string): Promise<string | undefined> {
    const { tape } = this.loader;
    if (!tape) return undefined;
    const { id, writeProtected } = tape.settings;
    if (id === undefined && offered !== undefined && this.flags.access !== 'read' && !writeProtected) {
      await tape.saveSettings({ ...tape.settings, id: offered }).catch(orUndefinedOn('ENOSPC', 'EDQUOT', 'EACCES'));
    }
    return tape.settings.id ?? '';
  }

  async tapeNotes(): Promise<TapeNotes> {
    const { settings, lastWrite, size } = this.tape;
    return { ...settings, lastWrite, imageBytes: size };
  }

  async seek(): Promise<number> {
    return 0;
  }

  async close(): Promise<void> {
    await announceClosing(this.loader.key, () =>
      finishAll(
        () => this.finishTape(),
        () => this.savePosition('durable'),
        () => this.releaseLoader(),
      ),
    );
  }

  private async finishTape(): Promise<void> {
    if (this.owesMark) {
      await this.writeMarks(1);
      noteEofEvent(this.state, 'passedMark');
    }
    if (this.rewindsOnClose) await rewind(this.tape, this.state);
    await this.loader.tape?.sync();
  }

  private releaseLoader(): Promise<void> {
    const { loader } = this;
    this.ownLoader = undefined;
    return loader.release();
  }

  private async perform(operation: TapeOperation, count: number): Promise<void> {
    const { state, loader } = this;
    if (operation === 'load' && !loader.tape) await loader.load();
    if (operation === 'seek' && !loader.tape) throw noTape('EIO');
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
        return loader.eject();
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
    noteEofEvent(this.state, 'leftBoundary');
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
    else noteEofEvent(state, 'leftBoundary');
  }

  private async refuseToDestroyBackup(): Promise<void> {
    const found = this.flags.overwrite ? undefined : await protectedDataAhead(this.tape);
    if (found) throw wouldDestroyBackup(found);
  }

  /** Saves the position first. If we died while writing, an older one would let the next backup overwrite this one. */
  private async startAppending(): Promise<void> {
    const { tape } = this;
    if (tape.settings.owner === null) {
      await tape.saveSettings({ ...tape.settings, owner: this.writer }).catch((error: unknown) => {
        throw isDiskFull(error) ? diskFull() : error;
      });
    }
    await this.noteWrite();
    if (this.appending) return;
    await this.loader.savePosition(this.rewindsOnClose ? 'start' : 'end', 'durable');
    this.appending = true;
  }

  private async noteWrite(): Promise<void> {
    const { tape } = this;
    const isAtStart = tape.head.item === 0;
    if (!isNamedOwner(tape.settings.owner) || (this.notedTape === tape && !isAtStart)) return;
    await tape.noteWrite(noteOfWrite(tape.lastWrite, this.writer, isAtStart));
    this.notedTape = tape;
  }

  /** The kernel rewinds a rewinding device even when its user is killed, so for those the start is saved. */
  private async savePosition(durability: Durability): Promise<void> {
    const { tape } = this.loader;
    const followsEnd = this.appending && tape !== undefined && isAtEnd(tape) && durability === 'cached';
    // After a failure, the head may stand behind records that were never stored.
    const withoutRewind: SavedPosition = followsEnd || tape?.failure ? 'end' : 'here';
    await this.loader.savePosition(this.rewindsOnClose && tape ? 'start' : withoutRewind, durability);
    this.appending = followsEnd;
  }
}
