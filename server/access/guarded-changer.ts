import { cartridgesNamed } from '../../devices/changers/cartridges.js';
import type { LendingChanger } from '../../devices/changers/lending-changer.js';
import type { TapeUser } from '../../devices/tape-user.js';
import { isInAnotherDrive, type Changer, type ListedTape, type TapeChange } from '../../shared/device/changer.js';
import { TapeError } from '../../shared/system/errors.js';
import { RIGHTS, type Right } from '../options.js';
import { recyclingOf } from './recycling.js';
import type { Permission } from './rights.js';

const MIN_RIGHT: Record<TapeChange['action'], Right> = {
  load: 'read',
  borrow: 'read',
  'give-back': 'read',
  unload: 'read',
  create: 'append',
  protect: 'append',
  unprotect: 'write',
  delete: 'write',
};

function namesIn(change: TapeChange): string[] {
  if (change.action === 'load') return change.names;
  return 'name' in change && change.action !== 'create' ? [change.name] : [];
}

/** A cartridge also answers to its slot, and to its barcode in either case. */
function tapesMeantBy(name: string, tapes: ListedTape[]): ListedTape[] {
  const areVirtual = tapes.some(({ imageBytes }) => imageBytes !== undefined);
  return areVirtual ? tapes.filter((tape) => tape.name === name) : cartridgesNamed(name, tapes);
}

/** Limits a user to their right, and hides other users' tapes and what is in their drives. */
export class GuardedChanger implements Changer {
  /** `ownDrives` returns the changer's numbers for the user's drives, or undefined for all drives. */
  constructor(
    private readonly inner: LendingChanger,
    private readonly permission: Permission,
    private readonly ownDrives: () => Promise<number[] | undefined>,
    private readonly user?: TapeUser,
  ) {}

  async list(): Promise<ListedTape[]> {
    const { visible } = await this.partitionTapes(await this.inner.list());
    const { right, recycleRule } = this.permission;
    return right === 'append'
      ? visible.map((tape) => ({ ...tape, recycling: recyclingOf(tape, recycleRule) }))
      : visible;
  }

  async change(change: TapeChange): Promise<void> {
    this.require(MIN_RIGHT[change.action], `${change.action} tapes`);
    // A cartridge in a mail slot may be taken away.
    if (change.action === 'unload' && (change.slot !== undefined || change.toMailSlot)) {
      this.require('write', 'choose a slot');
    }
    const names = namesIn(change);
    const run = (tapes: ListedTape[]): Promise<void> => this.checkTapes(change, names, tapes);
    await this.inner.change(change, names.length > 0 ? { names, run } : undefined);
  }

  private require(least: Right, action: string): void {
    const { right } = this.permission;
    if (RIGHTS.indexOf(right) >= RIGHTS.indexOf(least)) return;
    throw new TapeError('EACCES', `this login may only ${right}, so it cannot ${action}; ask the server's owner`);
  }

  private async checkTapes(change: TapeChange, names: string[], tapes: ListedTape[]): Promise<void> {
    const { visible, hidden } = await this.partitionTapes(tapes);
    for (const name of names) {
      const foreign = tapesMeantBy(name, [...visible, ...hidden]).find((tape) => hidden.includes(tape));
      if (!foreign) continue;
      const cause = this.isForeign(foreign)
        ? 'is another user\'s; ask the server\'s owner to share it with "shared-tapes"'
        : 'is in a drive that is not yours; ask its user';
      throw new TapeError('EACCES', `the tape "${name}" ${cause}`);
    }
    const isLocked = visible.some(({ name, writeProtected }) => names.includes(name) && writeProtected);
    if (change.action === 'protect' && change.appendOnly && isLocked) this.require('write', 'weaken a protection');
  }

  private isForeign(tape: ListedTape): boolean {
    return this.user?.mayUse(tape) === false;
  }

  private async partitionTapes(tapes: ListedTape[]): Promise<{ visible: ListedTape[]; hidden: ListedTape[] }> {
    const own = tapes.some(isInAnotherDrive) ? await this.ownDrives() : undefined;
    const isHidden = (tape: ListedTape): boolean =>
      this.isForeign(tape) || (isInAnotherDrive(tape) && own?.includes(tape.drive ?? -1) === false);
    return { visible: tapes.filter((tape) => !isHidden(tape)), hidden: tapes.filter(isHidden) };
  }
}
