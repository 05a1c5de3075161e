// Asks the drive's own changer for the tapes that a job needs, so that nobody has to be asked.
import { changerAt, type TapeChanger } from '../../client/open-changer.js';
import { heldBy, isInAnotherDrive, type ListedTape } from '../../shared/device/changer.js';
import { hasCode, orUndefinedOn, reasonOf, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import type { MountedTape } from './mounted-tape.js';
import { openTape, type TapeRequest } from './mounts.js';
import { whenDriveIsFree, type DriveOptions } from './sharing.js';

/** Undefined if the drive can be given this tape. */
function obstacleTo(tape: ListedTape): string | undefined {
  return isInAnotherDrive(tape) ? `drive ${tape.drive} has it` : tape.problem;
}

/** Only a virtual tape shows from outside that it is blank. What lies in a mail slot is on its way in or out. */
export function mayBeBlank({ drive, imageBytes, writeProtected, mailSlot, cleaning, problem }: ListedTape): boolean {
  return drive === null && problem === undefined && !imageBytes && !writeProtected && !mailSlot && !cleaning;
}

function mayHoldData({ imageBytes, cleaning, problem }: ListedTape): boolean {
  return !cleaning && (imageBytes !== 0 || problem !== undefined);
}

/** Undefined if the tape is blank, and can be written. */
async function objectionToWriting(tape: MountedTape): Promise<string | undefined> {
  const { flags } = await tape.device.status();
  if (flags.includes('WR_PROT')) return 'write-protected';
  return (await tape.isBlank()) ? undefined : 'not blank';
}

/** These are the fault of one tape, so another may do. */
const isUnusableTape = (error: unknown): boolean => hasCode(error, 'EMEDIUMTYPE', 'ENOENT');
const isUnloadableTape = (error: unknown): boolean => isUnusableTape(error) || hasCode(error, 'EINVAL', 'ERR_USAGE');

export class TapeFetcher {
  /** The changer's tapes that a scan could not load, and nobody has loaded since. */
  readonly unscanned = new Set<string>();
  /** Whether there is a changer, and the last request to it has failed. It may then have tapes that nobody knows of. */
  hasFailed = false;
  private hasBorrowed = false;
  private lastBorrowed: string | undefined;
  /** The tapes that have been scanned, or tried as blanks. */
  private readonly seen = new Set<string>();

  constructor(
    private readonly address: string,
    private readonly options: DriveOptions,
  ) {}

  /** Resolves to true once the tape is in the drive, and to false if somebody else has to load it. */
  fetch(request: TapeRequest): Promise<boolean> {
    return this.askChanger((changer) => this.fetchFrom(changer, request));
  }

  /** Ends a loan that another job has left behind. Resolves to true if there was one. */
  endOldLoan(): Promise<boolean> {
    return this.askChanger(async (changer) => {
      const borrowed = (await changer.list()).find((tape) => tape.borrowed);
      if (!borrowed) return false;
      this.say(`a restore has left the tape ${borrowed.name} in the drive, so it is given back`);
      await this.whenFree(() => changer.giveBack());
      return true;
    });
  }

  /** Undefined if there is no changer, or it has failed. */
  async list(): Promise<ListedTape[] | undefined> {
    return (await this.askChanger((changer) => changer.list())) || undefined;
  }

  /** Undefined only if there is no changer. */
  listOrFail(): Promise<ListedTape[] | undefined> {
    return this.withChanger(this.options, (changer) => changer.list()).catch(orUndefinedOn('ENOTSUP'));
  }

  /** Gives the reason if this tape cannot be loaded. A drive that stays busy is no fault of the tape's, and throws. */
  async loadOutright(name: string): Promise<string | undefined> {
    this.say(`loading the tape ${name}`);
    try {
      await this.withChanger(this.options, (changer) => this.load(changer, name));
      return undefined;
    } catch (error) {
      if (!isUnloadableTape(error)) throw error;
      return reasonOf(error);
    }
  }

  /** Loads a tape for `look`, and leaves it in the drive. Gives false, with a warning, if it cannot be loaded. */
  async lookAt(listed: ListedTape, look: (tape: MountedTape) => Promise<void>): Promise<boolean> {
    const { name } = listed;
    const obstacle = obstacleTo(listed) ?? (await this.loadOutright(name)) ?? (await this.lookAtLoaded(name, look));
    if (obstacle !== undefined) this.say(`warning: the tape ${name} cannot be checked: ${obstacle}`);
    return obstacle === undefined;
  }

  /** Those of the names that the changer does not have, or has only as blanks. Empty if there is no changer to ask. */
  async lacking(names: string[]): Promise<string[]> {
    const tapes = await this.withChanger(this.options, (changer) => changer.list()).catch(() => undefined);
    if (!tapes) return [];
    const present = new Set(tapes.filter(mayHoldData).map(({ name }) => name));
    return names.filter((name) => !present.has(name));
  }

  /**
   * After a job that reads, gives the drive its own tape and stack again. It does not throw, and it works after an
   * interruption too.
   */
  async putBack(): Promise<void> {
    if (!this.hasBorrowed) return;
    this.hasBorrowed = false;
    try {
      await this.withChanger({ ...this.options, signal: undefined }, async (changer) => {
        await changer.giveBack();
        const [loaded] = heldBy(await changer.list());
        if (loaded !== undefined) this.say(`the drive holds the tape ${loaded} again`);
      });
    } catch (error) {
      const next = `the next backup does it, or run "tapewire tape give-back -f ${this.address}"`;
      this.say(`warning: the drive could not be given back what it held (${reasonOf(error)}); ${next}`);
    }
  }

  private say(text: string): void {
    this.options.onNotice?.(text);
  }

  /** Gives the reason if it is another tape. A turn does not keep other programs from changing it. */
  private async lookAtLoaded(name: string, look: (tape: MountedTape) => Promise<void>): Promise<string | undefined> {
    const tape = await openTape(this.address, { access: 'read' }, this.options);
    try {
      if ((await tape.device.tapeName()) !== name) return 'it is no longer the one in the drive';
      await look(tape);
      return undefined;
    } finally {
      await tape.leave();
    }
  }

  private whenFree(move: () => Promise<void>): Promise<void> {
    return whenDriveIsFree(this.options, move);
  }

  private load(changer: TapeChanger, name: string): Promise<void> {
    return this.whenFree(() => changer.load(name, { keepStack: true }));
  }

  private async withChanger<T>(options: DriveOptions, work: (changer: TapeChanger) => Promise<T>): Promise<T> {
    const changer = await changerAt(this.address, options);
    return work(changer).finally(() => changer.close());
  }

  private async askChanger<T>(work: (changer: TapeChanger) => Promise<T>): Promise<T | false> {
    this.hasFailed = false;
    try {
      return await this.withChanger(this.options, work);
    } catch (error) {
      throwIfAborted(this.options.signal);
      this.hasFailed = !hasCode(error, 'ENOTSUP');
      if (this.hasFailed) this.say(`the changer could not load it: ${reasonOf(error)}`);
      return false;
    }
  }

  private async fetchFrom(changer: TapeChanger, request: TapeRequest): Promise<boolean> {
    const tapes = await changer.list();
    if (request.action === 'write') return this.fetchToWrite(changer, tapes, request);
    if (request.action === 'scan') return this.fetchToScan(changer, tapes);
    const wanted = tapes.find(({ name }) => name === request.tape);
    if (!wanted) {
      this.say(`the changer has no tape ${request.tape}`);
      return false;
    }
    const hasNotHelped = wanted.turn === 0 && wanted.name === this.lastBorrowed;
    if (hasNotHelped) return false;
    // The changer would call that busy, and it would be waited for.
    if (isInAnotherDrive(wanted)) {
      throw new TapeError('EBUSY', `the tape "${wanted.name}" is in drive ${wanted.drive}; unload it there first`);
    }
    await this.borrow(changer, wanted.name);
    return true;
  }

  /** Loads a tape that nobody can write, and that `putBack` will take out again. */
  private async borrow(changer: TapeChanger, name: string): Promise<void> {
    this.say(`loading the tape ${name}`);
    this.hasBorrowed = true;
    await this.whenFree(() => changer.borrow(name));
    this.lastBorrowed = name;
  }

  private async fetchToScan(changer: TapeChanger, tapes: ListedTape[]): Promise<boolean> {
    const [loaded] = heldBy(tapes);
    if (loaded !== undefined) {
      this.seen.add(loaded);
      this.unscanned.delete(loaded);
    }
    const waiting = tapes.filter((tape) => mayHoldData(tape) && !this.seen.has(tape.name));
    // They count as left out until they have been loaded, in case the changer fails altogether.
    for (const { name } of waiting) this.unscanned.add(name);
    for (const tape of waiting) {
      const obstacle = obstacleTo(tape) ?? (await this.tryToBorrow(changer, tape.name));
      this.seen.add(tape.name);
      if (obstacle === undefined) {
        this.unscanned.delete(tape.name);
        return true;
      }
      this.say(`warning: the tape ${tape.name} is left out: ${obstacle}`);
    }
    return false;
  }

  /** Gives the reason if this tape cannot be loaded. */
  private async tryToBorrow(changer: TapeChanger, name: string): Promise<string | undefined> {
    try {
      await this.borrow(changer, name);
      return undefined;
    } catch (error) {
      if (!isUnloadableTape(error)) throw error;
      return reasonOf(error);
    }
  }

  /** The plan's own last tape and the next of the stack may have data. Any other must be blank. */
  private async fetchToWrite(changer: TapeChanger, tapes: ListedTape[], request: TapeRequest): Promise<boolean> {
    // Every other virtual tape lies on the same disk.
    if (request.isDiskFull) return false;
    const own = tapes.find((tape) => tape.name === request.displaced && !obstacleTo(tape) && !tape.mailSlot);
    const next = own ?? tapes.find(({ turn }) => turn === 1);
    if (next) {
      this.say(`loading the tape ${next.name}`);
      await this.load(changer, next.name);
      return true;
    }
    const isUntried = ({ name }: ListedTape): boolean => !this.seen.has(name) && !request.inUse?.has(name);
    try {
      for (const { name } of tapes.filter(mayBeBlank).filter(isUntried)) {
        if (!(await this.provesBlank(changer, name))) continue;
        // Loading it ends the loan.
        await this.load(changer, name);
        this.hasBorrowed = false;
        return true;
      }
    } finally {
      await this.putBack();
    }
    this.say('the changer has no blank tape');
    return false;
  }

  /** It leaves the tape borrowed. */
  private async provesBlank(changer: TapeChanger, name: string): Promise<boolean> {
    this.seen.add(name);
    try {
      await this.borrow(changer, name);
      const tape = await openTape(this.address, { access: 'read' }, this.options);
      const objection = await objectionToWriting(tape).finally(() => tape.device.close());
      if (objection) this.say(`the tape ${name} is ${objection}, so it is left alone`);
      return objection === undefined;
    } catch (error) {
      if (!isUnusableTape(error)) throw error;
      this.say(`the tape ${name} is left alone: ${reasonOf(error)}`);
      return false;
    }
  }
}
