import { noChanger, type ListedTape } from '../../shared/device/changer.js';
import type { TapeStatus } from '../../shared/device/device.js';
import { hasCode, reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { announceClosing } from '../busy-wait.js';
import { driveStateIn } from '../drive-state.js';
import { openWhenReady, type WaitOptions } from '../real/readiness.js';
import { StHandle } from '../real/st-handle.js';
import type { StNode } from '../real/st-node.js';
import { CartridgeOwners } from './cartridge-owners.js';
import { CartridgeWrites } from './cartridge-writes.js';
import {
  cartridgeToLoad,
  checkSlotIsFree,
  freeMailSlot,
  hasNoBarcode,
  homeSlotFor,
  listCartridges,
  uniqueBarcodeOf,
} from './cartridges.js';
import { LastLoads } from './last-loads.js';
import type { Decide, PlainChange, PlainChanger } from './lending-changer.js';
import type { Inventory, LibraryDrive } from './mtx-output.js';
import { Robot, type RobotSettings } from './robot.js';
import { withTrueSources } from './source-slots.js';

interface LibraryState {
  inventory: Inventory;
  own: LibraryDrive;
}

/** The library's state while we have the drive open, so that nobody else can be using it. */
interface LockedState extends LibraryState {
  handle: StHandle;
  flags: TapeStatus['flags'];
}

export interface LoadedCartridge {
  /** Whether the library has a cartridge in the drive. */
  isThere: boolean;
  barcode: string | undefined;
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
  private readonly lastLoads: LastLoads;

  constructor(
    settings: RobotSettings,
    private readonly node: StNode,
    private readonly options: Omit<WaitOptions, 'emptyTimeoutMs'> & { dataFolder?: string | undefined },
  ) {
    this.robot = new Robot(settings, options);
    this.lastLoads = new LastLoads(driveStateIn(options.dataFolder).folder, this.robot.path);
  }

  async list(): Promise<ListedTape[]> {
    return this.tapesIn(await this.robot.locked(() => this.readState()));
  }

  async change(change: PlainChange): Promise<void> {
    if (change.action !== 'load' && change.action !== 'unload') throw noChanger(BY_HAND[change.action]);
    await this.move(async () => change);
  }

  /** The drive is open and the robot is locked from the one inventory to the last move, so it cannot grow stale. */
  async move(decide: Decide): Promise<void> {
    let hasLoaded = false;
    await this.withDriveOpen(async (state) => {
      const { inventory, own, flags } = state;
      const change = await decide({ tapes: this.tapesIn(state), isAtStart: async () => flags.includes('BOT') });
      hasLoaded = change?.action === 'load';
      if (change?.action === 'load') await this.load(change.names, state);
      else if (change) await this.unload(state, change.toMailSlot ? freeMailSlot(own, inventory) : change.slot);
    });
    if (!hasLoaded) return;
    const handle = await openWhenReady(this.node, { access: 'read' }, this.options);
    // Not every drive reports a new cartridge to the driver, whose counts would then be those of the last tape.
    await announceClosing(this.node.key, () => handle.operate('rewind').finally(() => handle.close()));
  }

  /** Returns undefined if the robot does not know. That must not stop a job whose tape is already in the drive. */
  async loaded(): Promise<LoadedCartridge | undefined> {
    try {
      const { own, inventory } = await this.robot.locked(() => this.readState());
      return { isThere: own.full, barcode: uniqueBarcodeOf(own, inventory) };
    } catch (error) {
      if (hasCode(error, 'ABORT_ERR')) throw error;
      if (hasCode(error, 'ENOTSUP')) return { isThere: false, barcode: undefined };
      this.options.onNotice?.(`warning: the barcode is not known: ${reasonOf(error)}`);
      return undefined;
    }
  }

  private async readState(): Promise<LibraryState> {
    const printed = await this.robot.inventory();
    const identifiers = await this.robot.identifiers();
    const inventory = withTrueSources(printed, {
      reported: identifiers.map(({ source }) => source),
      lastLoads: printed.drives.map(({ drive }) => this.lastLoads.read(drive)),
    });
    return { inventory, own: this.robot.findDrive(this.node, inventory, identifiers) };
  }

  private tapesIn({ inventory, own }: LibraryState): ListedTape[] {
    const state = driveStateIn(this.options.dataFolder);
    const owners = new CartridgeOwners(state.folder);
    const writes = new CartridgeWrites(state);
    return listCartridges(inventory, own.drive).map((tape) => {
      const lastWrite = writes.lastWriteOf(tape.name);
      return { ...owners.withOwner(tape), ...(lastWrite && { lastWrite }) };
    });
  }

  private async withDriveOpen(work: (state: LockedState) => Promise<unknown>): Promise<void> {
    const handle = await StHandle.open(this.node.withoutRewind(), { access: 'read' }, this.options.signal);
    const readAndWork = async (): Promise<void> => {
      const state = await this.readState();
      const { flags } = await handle.status();
      if (flags.includes('ONLINE') && !state.own.full) throw this.wrongDrive(state.own);
      await work({ ...state, handle, flags });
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
  private async unload({ inventory, own, handle, flags }: LockedState, wanted?: number): Promise<number | undefined> {
    if (!own.full) return undefined;
    if (wanted !== undefined) checkSlotIsFree(wanted, own, inventory);
    const slot = wanted ?? homeSlotFor(own, inventory);
    // Some libraries cannot take a cartridge that the drive has not ejected.
    if (flags.includes('ONLINE')) await handle.operate('offline');
    await this.robot.move('unload', slot, own.drive);
    await this.lastLoads.remove(own.drive);
    return slot;
  }

  private async load([name, another]: string[], state: LockedState): Promise<void> {
    const { inventory, own, flags } = state;
    if (name === undefined || another !== undefined) throw usageError("a library's drive has no stack; name one tape");
    const cartridge = cartridgeToLoad(name, listCartridges(inventory, own.drive));
    if (cartridge.loaded && flags.includes('ONLINE')) return;
    const home = await this.unload(state);
    // A cartridge that the drive had ejected goes back in through its slot.
    const from = cartridge.loaded ? home : cartridge.slot;
    if (from === undefined) return;
    await this.lastLoads.save(own.drive, { slot: from, barcode: hasNoBarcode(cartridge) ? undefined : cartridge.name });
    await this.robot.move('load', from, own.drive);
  }
}
