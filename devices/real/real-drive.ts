import { wouldDestroyBackup } from '../../shared/device/backup-label.js';
import { BaseDevice } from '../../shared/device/base-device.js';
import type { TapeNotes } from '../../shared/device/changer.js';
import { ltoGenerationOf } from '../../shared/device/densities.js';
import {
  type BatchSource,
  type OpenFlags,
  type TapeOperation,
  type TapeStatus,
  type WriteOutcome,
} from '../../shared/device/device.js';
import { withCause, type Attempt } from '../../shared/device/failure-causes.js';
import type { DriveHealth } from '../../shared/device/health.js';
import type { Allocate } from '../../shared/system/buffers.js';
import { throwIfAborted, toTapeError, type TapeError } from '../../shared/system/errors.js';
import { KIB, MIB } from '../../shared/text/sizes.js';
import { checkReadable, checkTakesRecords } from '../access-mode.js';
import { announceClosing } from '../busy-wait.js';
import { driveStateIn } from '../drive-state.js';
import { protectedDataAhead } from './backup-search.js';
import { seekBlock, tellBlock } from './block-numbers.js';
import { CartridgeWatch, type CartridgeWitness } from './cartridge-watch.js';
import { readHealth } from './health/read-health.js';
import { openWhenReady, type WaitOptions } from './readiness.js';
import type { StHandle } from './st-handle.js';
import type { StNode } from './st-node.js';
import { StWriter } from './st-writer.js';

/** An LTO tape has far more room than this behind its early warning. */
const LTO_WINDOW = 8 * MIB;
const CAUTIOUS_WINDOW = 256 * KIB;
const LONG_ERASE = 'a long erase takes hours, and cannot be stopped; "mt erase 0" empties a tape at once';
const LONG_SEARCH = 'still looking for backups that this write would destroy; "mt erase 0" first would save the time';
const FILES_BEFORE_NOTICE = 20;
const WRITES_MARKS: TapeOperation[] = ['weof', 'weofi', 'wsm'];
/** After a write, these operations leave the head at the end of the data. */
const STAYS_AT_END: TapeOperation[] = [
  ...WRITES_MARKS,
  'nop',
  'reset',
  'lock',
  'unlock',
  'setblk',
  'setdensity',
  'setdrvbuffer',
  'compression',
];

const MAY_CHANGE_TAPES: TapeOperation[] = ['offline', 'unload', 'load'];

/** Is told of all that changes a tape. */
export interface WriteWatcher {
  /** If this rejects, nothing is written. */
  beforeChange(isAtStart: boolean): Promise<void>;
  afterEmptying(): Promise<void>;
  /** Called when the tape may leave the drive, and before the close. */
  finish(): Promise<void>;
}

export interface RealDriveOptions extends WaitOptions {
  /** Bytes that may be reserved for a client, and written through the early warning. */
  driveWindow?: number | undefined;
  /** Where alerts are kept for a drive that forgets them. */
  dataFolder?: string | undefined;
  /** Asks the drive's library which cartridge is loaded. */
  barcode?: (() => Promise<string | undefined>) | undefined;
  /** Called before an operation after which the drive may have another cartridge. */
  beforeTapeLeaves?: (() => void) | undefined;
  /** Called before a write at the start of the tape. If it rejects, nothing is written. */
  beforeWriteAtStart?: (() => Promise<void>) | undefined;
  watcher?: WriteWatcher | undefined;
  tapeNotes?: (() => Promise<TapeNotes | undefined>) | undefined;
}

/** A drive of the Linux st driver: one system call to a record. */
export class RealDrive extends BaseDevice {
  readonly isDrive = true;
  /** A filemark or an error that reading ahead ran into. The next read returns it, and any other call undoes it. */
  private overshoot: { code?: string | undefined } | undefined;
  private readonly writer: StWriter;
  private settings: TapeStatus | undefined;
  private mayBeAtStart = true;
  /** Whether a write at the head has been found to destroy no backup. */
  private isFreeToWrite = false;

  private constructor(
    private readonly handle: StHandle,
    private readonly flags: OpenFlags,
    private readonly options: RealDriveOptions,
  ) {
    super();
    this.writer = new StWriter(handle, (reason) => {
      options.onNotice?.(`writing without the drive buffer; the room left on the tape is ${reason}`);
    });
  }

  static async open(node: StNode, flags: OpenFlags, options: RealDriveOptions): Promise<RealDrive> {
    // Even a writer needs read access, to look for backups that it would overwrite.
    const access = flags.access === 'write' ? 'read-write' : flags.access;
    return new RealDrive(await openWhenReady(node, { ...flags, access }, options), flags, options);
  }

  get lockKeys(): string[] {
    return [this.handle.node.key];
  }

  /** From now on, the drive refuses to read, write or move any cartridge but the one that it has. */
  async keepToCartridge(witness: CartridgeWitness): Promise<void> {
    const { handle, flags } = this;
    const isReady = (await handle.status()).flags.includes('ONLINE');
    handle.watch = new CartridgeWatch(handle.askScsi, witness);
    if (isReady) await handle.watch.start({ needsWitness: flags.access !== 'read' });
    else handle.watch.noteEject();
  }

  async read(size: number): Promise<Buffer> {
    checkReadable(this.flags);
    const { overshoot } = this;
    if (overshoot && overshoot.code !== 'ENOMEM' && size > 0) {
      this.overshoot = undefined;
      if (overshoot.code) throw await this.failure(overshoot.code, { call: 'read', size });
      return Buffer.alloc(0);
    }
    await this.undoOvershoot();
    const { records, code } = await this.readRecords(size, 0);
    if (code) throw await this.failure(code, { call: 'read', size });
    return records[0] ?? Buffer.alloc(0);
  }

  override async readAhead(size: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    // In fixed block mode a read is not a record, so spacing back could not undo it.
    if (this.flags.access === 'write') return [];
    if (this.overshoot || size === 0 || (await this.currentSettings()).blockSize !== 0) return [];
    const { records, code } = await this.readRecords(size, budget, allocate);
    if (code || records.at(-1)?.length === 0) this.overshoot = { code };
    return records.filter((record) => record.length > 0);
  }

  async write(record: Uint8Array): Promise<number> {
    const { partial, error } = await this.writeMany([record]);
    if (error && !partial) throw error;
    return partial ?? record.length;
  }

  override async writeMany(records: Uint8Array[]): Promise<WriteOutcome> {
    const error = await this.prepareToWrite().catch(toTapeError);
    return error ? { stored: 0, error } : this.writer.writeMany(records);
  }

  async writeBatches(source: BatchSource): Promise<TapeError | undefined> {
    return (await this.prepareToWrite().catch(toTapeError)) ?? this.writer.writeBatches(source);
  }

  override async reserveRoom(wanted: number): Promise<number> {
    if (this.writer.isBeforeWarning) {
      const window = this.options.driveWindow ?? (await this.windowForDensity());
      this.writer.reserve(Math.min(wanted, window));
    }
    return Math.min(wanted, this.writer.reserved);
  }

  async guaranteedRoom(): Promise<number> {
    if (!this.writer.isBeforeWarning) return 0;
    const { density } = await this.currentSettings();
    return this.writer.guaranteedRoom.bytes(density);
  }

  async operate(operation: TapeOperation, count = 1): Promise<void> {
    await this.undoOvershoot();
    if (operation === 'erase' || WRITES_MARKS.includes(operation)) await this.handle.requireSameCartridge();
    if (WRITES_MARKS.includes(operation) && count > 0) await this.refuseToDestroyBackup();
    const empties = await this.announce(operation, count);
    this.isFreeToWrite &&= STAYS_AT_END.includes(operation);
    this.writer.noteMotion();
    this.settings = undefined;
    this.mayBeAtStart = true;
    if (operation === 'seek') return seekBlock(this.handle, count);
    if (operation === 'erase' && count !== 0) this.options.onNotice?.(LONG_ERASE);
    try {
      await this.handle.operate(operation, count);
    } catch (error) {
      throw await withCause(toTapeError(error), { call: operation }, this.handle);
    }
    if (empties) await this.options.watcher?.afterEmptying();
  }

  async status(): Promise<TapeStatus> {
    await this.undoOvershoot();
    const status = await this.handle.status();
    this.handle.forgetSoftErrors();
    return status;
  }

  async tell(): Promise<number> {
    await this.undoOvershoot();
    return tellBlock(this.handle);
  }

  async seek(): Promise<number> {
    return 0;
  }

  override async tapeName(): Promise<string | undefined> {
    return this.options.barcode?.();
  }

  async tapeNotes(): Promise<TapeNotes | undefined> {
    return this.options.tapeNotes?.();
  }

  override async health(): Promise<DriveHealth> {
    await this.undoOvershoot();
    return readHealth(this.handle, driveStateIn(this.options.dataFolder).folder);
  }

  close(): Promise<void> {
    return announceClosing(this.handle.node.key, () =>
      this.undoOvershoot()
        .finally(() => this.options.watcher?.finish())
        .finally(() => this.handle.close()),
    );
  }

  private failure(code: string, attempt: Attempt): Promise<TapeError> {
    return withCause(this.handle.errorFor(code), attempt, this.handle);
  }

  private async currentSettings(): Promise<TapeStatus> {
    this.settings ??= await this.handle.status();
    return this.settings;
  }

  private async windowForDensity(): Promise<number> {
    const { density } = await this.currentSettings();
    return ltoGenerationOf(density) ? LTO_WINDOW : CAUTIOUS_WINDOW;
  }

  private async refuseToDestroyBackup(): Promise<void> {
    const { handle, flags, options } = this;
    if (this.isFreeToWrite || flags.overwrite || flags.access === 'read') return;
    const read = async (size: number): Promise<Buffer> => {
      const { records, code } = await this.readRecords(size, 0);
      if (code) throw handle.errorFor(code);
      return records[0] ?? Buffer.alloc(0);
    };
    const onFile = (count: number): void => {
      throwIfAborted(options.signal);
      if (count === FILES_BEFORE_NOTICE) options.onNotice?.(LONG_SEARCH);
    };
    const operate = (operation: TapeOperation, count = 1): Promise<void> =>
      operation === 'seek' ? seekBlock(handle, count) : handle.operate(operation, count);
    const drive = { read, operate, status: () => handle.status(), tell: () => tellBlock(handle) };
    const found = await protectedDataAhead(drive, onFile);
    if (found) throw wouldDestroyBackup(found);
    this.isFreeToWrite = true;
  }

  private async prepareToWrite(): Promise<void> {
    checkTakesRecords(this.flags);
    await this.undoOvershoot();
    if (this.mayBeAtStart) await this.handle.requireSameCartridge();
    const { beforeWriteAtStart, watcher } = this.options;
    const isAtStart = watcher !== undefined && this.mayBeAtStart && (await this.isAtStart());
    await this.refuseToDestroyBackup();
    if (isAtStart) await beforeWriteAtStart?.();
    if (this.flags.access !== 'read') await watcher?.beforeChange(isAtStart);
    this.mayBeAtStart = false;
  }

  /** Tells the watcher of an operation that is about to begin. Returns whether that will leave no record on the tape. */
  private async announce(operation: TapeOperation, count: number): Promise<boolean> {
    const { watcher } = this.options;
    if (MAY_CHANGE_TAPES.includes(operation)) {
      this.options.beforeTapeLeaves?.();
      await watcher?.finish();
    }
    const changes = operation === 'erase' || (WRITES_MARKS.includes(operation) && count > 0);
    if (!watcher || !changes || this.flags.access === 'read') return false;
    const isAtStart = await this.isAtStart();
    await watcher.beforeChange(isAtStart);
    return isAtStart;
  }

  /** The flag comes from st's own count, which an erase or a reset sets to 0 anywhere. So the drive is asked too. */
  private async isAtStart(): Promise<boolean> {
    if (!(await this.handle.status()).flags.includes('BOT')) return false;
    return (await tellBlock(this.handle).catch(() => 0)) === 0;
  }

  private async undoOvershoot(): Promise<void> {
    const { overshoot } = this;
    this.overshoot = undefined;
    // A failed read at the end of the data has not moved. After a medium error no drive says where it is.
    if (overshoot && overshoot.code === undefined) await this.operate('bsf');
    else if (overshoot?.code === 'ENOMEM') await this.operate('bsr');
  }

  private readRecords(size: number, budget: number, allocate?: Allocate): ReturnType<StHandle['readRecords']> {
    this.writer.endRun();
    return this.handle.readRecords(size, budget, allocate);
  }
}
