// The changer of a job's drive.
import {
  namesInStack,
  isInAnotherDrive,
  isLoaded,
  type Changer,
  type ListedTape,
} from '../../shared/device/changer.js';
import { hasCode, reasonOf, throwIfAborted, toTapeError, type TapeError } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import type { Drive } from './drive.js';

/** Errors that concern only one tape, so another may do. */
const UNLOADABLE = ['EMEDIUMTYPE', 'ENOENT', 'EINVAL', 'ERR_USAGE'];

/** Returns why the drive cannot be given this tape, or undefined if it can. */
export function refusalToLoad(tape: ListedTape): Refusal | undefined {
  if (isInAnotherDrive(tape)) return refusal(`drive ${tape.drive} has it`);
  return tape.problem === undefined ? undefined : refusal(tape.problem);
}

/** The end of a loan does not bring these back into the drive. */
const isNotGivenBack = (tape: ListedTape): boolean => isLoaded(tape) && Boolean(tape.borrowed || tape.cleaning);

export class DriveChanger {
  /** Set if there is a changer, and the last request to it has failed. The changer may then have unlisted tapes. */
  failure: TapeError | undefined;
  hasBorrowed = false;
  private listing: Promise<ListedTape[]> | undefined;
  /** The list from just before the job's loan, which tells what the drive gets back. */
  private beforeLoan: ListedTape[] | undefined;

  constructor(
    private readonly drive: Drive,
    private readonly reach: () => Promise<Changer>,
  ) {}

  /**
   * Returns the tapes, or undefined if there is no changer or it failed. The list is cached until the drive is used.
   */
  async list(): Promise<ListedTape[] | undefined> {
    this.listAhead();
    return this.trying(() => this.listing!);
  }

  listAhead(): void {
    this.listing ??= this.reach().then((changer) => changer.list());
    this.listing.catch(() => undefined);
  }

  forgetList(): void {
    this.listing = undefined;
  }

  /** Call when others may have changed the drive's tape. */
  forgetDrive(): void {
    this.forgetList();
    this.beforeLoan = undefined;
  }

  /**
   * Runs `choose` on the changer's tapes, if the job may use them. Returns false if it may not, or the changer fails.
   */
  async fetch(choose: (tapes: ListedTape[]) => Promise<boolean>): Promise<boolean> {
    const tapes = this.drive.usesChanger ? await this.list() : undefined;
    return (tapes && (await this.trying(() => choose(tapes)))) ?? false;
  }

  /**
   * Loads a tape, or returns why that tape cannot be loaded. Throws if the drive stays busy. Nobody can write on a
   * borrowed tape, and `putBack` unloads it.
   */
  async load(name: string, { borrows = false } = {}): Promise<Refusal | undefined> {
    const { drive } = this;
    await drive.leave();
    if (!this.hasBorrowed) this.beforeLoan = await this.listing?.catch(() => undefined);
    drive.notice(`loading the tape ${name}`);
    const attempt = async (): Promise<Refusal | undefined> => {
      const changer = await this.reach();
      this.forgetList();
      this.hasBorrowed ||= borrows;
      try {
        await changer.change(borrows ? { action: 'borrow', name } : { action: 'load', names: [name], keepStack: true });
        this.hasBorrowed = borrows;
        return undefined;
      } catch (error) {
        if (hasCode(error, ...UNLOADABLE) || (await this.hasLostRace(name, error))) return refusal(reasonOf(error));
        throw toTapeError(error, { operation: 'load', address: drive.address });
      }
    };
    return drive.whenFree(attempt);
  }

  async unload(how: { toMailSlot?: boolean } = {}): Promise<void> {
    await this.drive.leave();
    this.forgetList();
    await this.drive.whenFree(async () => (await this.reach()).change({ action: 'unload', ...how }));
    this.hasBorrowed = false;
  }

  /** Ends a loan that a killed job has left behind. */
  async endOldLoan(): Promise<void> {
    const borrowed = (await this.list())?.find((tape) => tape.borrowed);
    if (!borrowed) return;
    this.drive.notice(`a restore has left the tape ${borrowed.name} in the drive, so it is given back`);
    this.forgetList();
    await this.trying(() => this.drive.whenFree(async () => (await this.reach()).change({ action: 'give-back' })));
  }

  /** Ends the loan, which restores the drive's own tape and stack. Never throws. */
  async putBack(): Promise<void> {
    const { drive } = this;
    if (!this.hasBorrowed) return;
    this.hasBorrowed = false;
    this.forgetList();
    await drive.leave();
    try {
      const changer = await this.reach();
      await changer.change({ action: 'give-back' });
      const known = this.beforeLoan?.some(isNotGivenBack) ? undefined : this.beforeLoan;
      const [loaded] = namesInStack(known ?? (await changer.list()));
      if (loaded !== undefined) drive.notice(`the drive holds the tape ${loaded} again`);
    } catch (error) {
      const next = `the next backup does it, or run "tapewire tape give-back -f ${drive.address}"`;
      drive.notice(`warning: the drive could not be given back what it held (${reasonOf(error)}); ${next}`);
    }
  }

  /** Whether another drive has taken the tape since it was listed. In another user's drive, it is no longer listed. */
  private async hasLostRace(name: string, error: unknown): Promise<boolean> {
    const tapes = hasCode(error, 'EBUSY', 'EACCES') ? await this.list() : undefined;
    this.forgetList();
    return tapes?.every((tape) => tape.name !== name || isInAnotherDrive(tape)) ?? false;
  }

  private async trying<T>(work: () => Promise<T>): Promise<T | undefined> {
    const { drive, failure: earlier } = this;
    this.failure = undefined;
    try {
      return await work();
    } catch (error) {
      throwIfAborted(drive.options.signal);
      if (hasCode(error, 'ENOTSUP')) return undefined;
      this.failure = toTapeError(error, { address: drive.address });
      if (this.failure.reason !== earlier?.reason) drive.notice(`the changer has failed: ${this.failure.reason}`);
      return undefined;
    }
  }
}
