import { noChanger, type ListedTape } from '../../shared/device/changer.js';
import { hasCode, reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { announceClosing } from '../busy-wait.js';
import { driveStateIn } from '../drive-state.js';
import { openWhenReady, type WaitOptions } from '../real/readiness.js';
import { StHandle } from '../real/st-handle.js';
import type { StNode } from '../real/st-node.js';
import { CartridgeOwners } from './cartridge-owners.js';
import { cartridgeToLoad, checkSlotIsFree, homeSlotFor, listCartridges } from './cartridges.js';
import type { PlainChange, PlainChanger } from './lending-changer.js';
import type { Inventory, LibraryDrive } from './mtx-output.js';
import { Robot, type RobotSettings } from './robot.js';

interface Look {
  inventory: Inventory;
  own: LibraryDrive;
}

/** What is known while the drive is held, so that nobody can be using it. */
interface Hold extends Look {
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
    private readonly options: Omit<WaitOptions, 'emptyPatienceMs'> & { dataFolder?: string | undefined },
  ) {
    this.robot = new Robot(settings, options);
  }

  async list(): Promise<ListedTape[]> {
    const { inventory, own } = await this.robot.locked(() => this.look());
    const owners = new CartridgeOwners(driveStateIn(this.options.dataFolder).folder);
    return listCartridges(inventory, own.drive).map((tape) => owners.withOwner(tape));
  }

  async change(change: PlainChange): Promise<void> {
    if (change.action === 'load') return this.load(change.names);
    if (change.action !== 'unload') throw noChanger(BY_HAND[change.action]);
    await this.holdingDrive((hold) => this.putAway(hold, change.slot));
  }

  /** A library that is out of order must not stop a job whose tape is already in the drive. */
  async barcode(): Promise<string | undefined> {
    try {
      const { own } = await this.robot.locked(() => this.look());
      return own.barcode;
    } catch (error) {
      if (hasCode(error, 'ABORT_ERR')) throw error;
      if (!hasCode(error, 'ENOTSUP')) this.options.onNotice?.(`warning: the barcode is not known: ${reasonOf(error)}`);
      return undefined;
    }
  }

  private async look(): Promise<Look> {
    const inventory = await this.robot.inventory();
    return { inventory, own: await this.robot.findDrive(this.node, inventory) };
  }

  private async holdingDrive(work: (hold: Hold) => Promise<unknown>): Promise<void> {
    const handle = await StHandle.open(this.node.withoutRewind(), { access: 'read' }, this.options.signal);
    const lookAndWork = async (): Promise<void> => {
      const look = await this.look();
      const isOnline = (await handle.status()).flags.includes('ONLINE');
      if (isOnline && !look.own.full) throw this.wrongDrive(look.own);
      await work({ ...look, handle, isOnline });
    };
    // Whoever wants the drive meanwhile will have it soon.
    await announceClosing(this.node.key, () =>
      this.robot.locked(lookAndWork).finally(() => handle.close().catch(() => undefined)),
    );
  }

  private wrongDrive({ drive }: LibraryDrive): TapeError {
    const next = 'check the order of the drives in --changer, or run "mtx inventory"';
    return new TapeError('EIO', `${this.node.path} holds a tape, but the library's drive ${drive} is empty; ${next}`);
  }

  /** Gives the slot that the drive's cartridge has gone to. */
  private async putAway({ inventory, own, handle, isOnline }: Hold, wanted?: number): Promise<number | undefined> {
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
    await this.holdingDrive(async (hold) => {
      const cartridge = cartridgeToLoad(name, listCartridges(hold.inventory, hold.own.drive));
      if (cartridge.loaded && hold.isOnline) return;
      const home = await this.putAway(hold);
      // One that the drive had ejected goes back in by way of its slot.
      const from = cartridge.loaded ? home : cartridge.slot;
      if (from !== undefined) await this.robot.move('load', from, hold.own.drive);
    });
    const handle = await openWhenReady(this.node, { access: 'read' }, this.options);
    // Not every drive tells the driver of a new cartridge, and its counts would be those of the last.
    await announceClosing(this.node.key, () => handle.operate('rewind').finally(() => handle.close()));
  }
}
