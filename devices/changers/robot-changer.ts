import { noChanger, type ListedTape } from '../../shared/device/changer.js';
import { hasCode, reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { announceClosing } from '../busy-wait.js';
import { driveStateIn } from '../drive-state.js';
import { openWhenReady, type WaitOptions } from '../real/readiness.js';
import { StHandle } from '../real/st-handle.js';
import type { StNode } from '../real/st-node.js';
import { CartridgeOwners } from './cartridge-owners.js';
import { CartridgeWrites } from './cartridge-writes.js';
import { cartridgeToLoad, checkSlotIsFree, freeMailSlot, homeSlotFor, listCartridges } from './cartridges.js';
import type { PlainChange, PlainChanger } from './lending-changer.js';
import type { Inventory, LibraryDrive } from './mtx-output.js';
import { Robot, type RobotSettings } from './robot.js';

interface LibraryState {
  inventory: Inventory;
  own: LibraryDrive;
}

/** The library's state while we have the drive open, so that nobody else can be using it. */
interface LockedState extends LibraryState {
  handle: StHandle;
  isOnline: boolean;
}

const BY_HAND = {
  create: 'a library cannot make tapes; put a cartridge into a slot',
  delete: 'a cartridge cannot be deleted; unload it into a mail slot, and take it out',
  protect: 'a cartridge is protected by its tab, which only a hand can slide',
  unprotect: 'a cartridge is protected by its tab, which only a hand can slide',
};

/** The cartridges of a real library, as one of its drives sees them. */
export class RobotChanger implements PlainChanger {
  private readonly robot: Robot;

  constructor(
    settings: RobotSettings,
    private readonly node: StNode,
    private readonly options: Omit<WaitOptions, 'emptyTimeoutMs'> & { dataFolder?: string | undefined },
  ) {
    this.robot = new Robot(settings, options);
  }

  async list(): Promise<ListedTape[]> {
    const { inventory, own } = await this.robot.locked(() => this.readState());
    const state = driveStateIn(this.options.dataFolder);
    const owners = new CartridgeOwners(state.folder);
    const writes = new CartridgeWrites(state);
    return listCartridges(inventory, own.drive).map((tape) => {
      const lastWrite = writes.lastWriteOf(tape.name);
      return { ...owners.withOwner(tape), ...(lastWrite && { lastWrite }) };
    });
  }

  async change(change: PlainChange): Promise<void> {
    if (change.action === 'load') return this.load(change.names);
    if (change.action !== 'unload') throw noChanger(BY_HAND[change.action]);
    await this.withDriveOpen((state) =>
      this.unload(state, change.toMailSlot ? freeMailSlot(state.inventory) : change.slot),
    );
  }

  /** A library that is out of order must not stop a job whose tape is already in the drive. */
  async barcode(ifOutOfOrder?: string): Promise<string | undefined> {
    try {
      const { own } = await this.robot.locked(() => this.readState());
      return own.barcode;
    } catch (error) {
      if (hasCode(error, 'ABORT_ERR')) throw error;
      if (hasCode(error, 'ENOTSUP')) return undefined;
      this.options.onNotice?.(`warning: the barcode is not known: ${reasonOf(error)}`);
      return ifOutOfOrder;
    }
  }

  private async readState(): Promise<LibraryState> {
    const inventory = await this.robot.inventory();
    return { inventory, own: await this.robot.findDrive(this.node, inventory) };
  }

  private async withDriveOpen(work: (state: LockedState) => Promise<unknown>): Promise<void> {
    const handle = await StHandle.open(this.node.withoutRewind(), { access: 'read' }, this.options.signal);
    const readAndWork = async (): Promise<void> => {
      const state = await this.readState();
      const isOnline = (await handle.status()).flags.includes('ONLINE');
      if (isOnline && !state.own.full) throw this.wrongDrive(state.own);
      await work({ ...state, handle, isOnline });
    };
    // Announced as a close, so that other openers wait for the robot.
    await announceClosing(this.node.key, () =>
      this.robot.locked(readAndWork).finally(() => handle.close().catch(() => undefined)),
    );
  }

  private wrongDrive({ drive }: LibraryDrive): TapeError {
    const next = 'check the order of the drives in --changer, or run "mtx inventory"';
    return new TapeError('EIO', `${this.node.path} holds a tape, but the library's drive ${drive} is empty; ${next}`);
  }

  /** Unloads the drive, and returns the slot that its cartridge has gone to. */
  private async unload(
    { inventory, own, handle, isOnline }: LockedState,
    wanted?: number,
  ): Promise<number | undefined> {
    if (!own.full) return undefined;
    if (wanted !== undefined) checkSlotIsFree(wanted, inventory);
    const slot = wanted ?? homeSlotFor(own, inventory);
    // Some libraries cannot take a cartridge that the drive has not ejected.
    if (isOnline) await handle.operate('offline');
    await this.robot.move('unload', slot, own.drive);
    return slot;
  }

  private async load([name, another]: string[]): Promise<void> {
    if (name === undefined || another !== undefined) throw usageError("a library's drive has no stack; name one tape");
    await this.withDriveOpen(async (state) => {
      const cartridge = cartridgeToLoad(name, listCartridges(state.inventory, state.own.drive));
      if (cartridge.loaded && state.isOnline) return;
      const home = await this.unload(state);
      // A cartridge that the drive had ejected goes back in through its slot.
      const from = cartridge.loaded ? home : cartridge.slot;
      if (from !== undefined) await this.robot.move('load', from, state.own.drive);
    });
    const handle = await openWhenReady(this.node, { access: 'read' }, this.options);
    // Not every drive reports a new cartridge to the driver, whose counts would then be those of the last tape.
    await announceClosing(this.node.key, () => handle.operate('rewind').finally(() => handle.close()));
  }
}
