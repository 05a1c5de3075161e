// Asks the drive's own changer for the tapes that a job needs, so that nobody has to be asked.
import type { TransferOptions } from '../../client/open-address.js';
import { openChanger, type TapeChanger } from '../../client/open-changer.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { hasCode, reasonOf, throwIfAborted } from '../../shared/system/errors.js';
import { openTape, type TapeRequest } from './mounts.js';

/** The tape in the drive, and then those that wait in its stack. */
function heldBy(tapes: ListedTape[]): string[] {
  const held = tapes.filter(({ turn }) => turn !== undefined);
  return held.sort((a, b) => (a.turn ?? 0) - (b.turn ?? 0)).map(({ name }) => name);
}

function isWithinReach({ drive, turn, cleaning, problem }: ListedTape): boolean {
  return (drive === null || turn !== undefined) && !cleaning && problem === undefined;
}

/** Only a virtual tape shows from outside that it is blank. What lies in a mail slot is on its way in or out. */
function mayBeBlank(tape: ListedTape): boolean {
  return isWithinReach(tape) && tape.drive === null && !tape.imageBytes && !tape.writeProtected && !tape.mailSlot;
}

/** These are the fault of one tape, so another may do. */
const isUnusableTape = (error: unknown): boolean => hasCode(error, 'EMEDIUMTYPE', 'EROFS', 'ENOENT');

export class TapeFetcher {
  /** What the drive held before it was given another tape to read. */
  private displaced: string[] | undefined;
  private lastLoaded: string | undefined;
  /** The tapes that have been scanned, or tried as blanks. */
  private readonly seen = new Set<string>();

  constructor(
    private readonly address: string,
    private readonly options: TransferOptions,
  ) {}

  /** Resolves to true once the tape is in the drive, and to false if somebody else has to load it. */
  async fetch(request: TapeRequest): Promise<boolean> {
    try {
      return await this.withChanger(this.options, (changer) => this.fetchFrom(changer, request));
    } catch (error) {
      throwIfAborted(this.options.signal);
      if (!hasCode(error, 'ENOTSUP')) this.say(`the changer could not load it: ${reasonOf(error)}`);
      return false;
    }
  }

  /**
   * After a job that reads, gives the drive its own tape and stack again. Otherwise the next backup would be added to an
   * old tape, or overwrite it. It does not throw, and it works after an interruption too.
   */
  async putBack(): Promise<void> {
    const { displaced } = this;
    if (!displaced) return;
    this.displaced = undefined;
    const options = { ...this.options, signal: undefined };
    try {
      await this.withChanger(options, async (changer) => {
        const [loaded] = heldBy(await changer.list());
        // Whoever has changed the tape since wants it so.
        if (loaded !== undefined && loaded !== this.lastLoaded) return;
        if (displaced.length === 0) return changer.unload();
        await changer.load(displaced);
        const tape = await openTape(this.address, { access: 'read' }, options);
        await tape.leave();
        this.say(`the tape ${displaced[0]} is back in the drive`);
      });
    } catch (error) {
      const next = 'check the drive with "tapewire tape list -f" before the next backup';
      this.say(`warning: the drive could not be given back what it held (${reasonOf(error)}); ${next}`);
    }
  }

  private say(text: string): void {
    this.options.onNotice?.(text);
  }

  private async withChanger<T>(options: TransferOptions, work: (changer: TapeChanger) => Promise<T>): Promise<T> {
    const changer = await openChanger(this.address, options);
    return work(changer).finally(() => changer.close());
  }

  private async fetchFrom(changer: TapeChanger, request: TapeRequest): Promise<boolean> {
    const tapes = await changer.list();
    if (request.action === 'write') return this.fetchToWrite(changer, tapes, request);
    const [loaded] = heldBy(tapes);
    if (request.action === 'scan') {
      if (loaded !== undefined) this.seen.add(loaded);
      return this.fetchToScan(changer, tapes);
    }
    const wanted = tapes.find(({ name }) => name === request.tape);
    const hasNotHelped = wanted?.name === loaded && loaded === this.lastLoaded;
    if (!wanted || hasNotHelped) return false;
    await this.borrow(changer, wanted.name, tapes);
    return true;
  }

  private async load(changer: TapeChanger, name: string): Promise<void> {
    this.say(`loading the tape ${name}`);
    try {
      await changer.load(name, { keepStack: true });
      this.lastLoaded = name;
    } catch (error) {
      // A robot may have put it in, though the drive then refused it.
      if (hasCode(error, 'EMEDIUMTYPE', 'ABORT_ERR')) this.lastLoaded = name;
      throw error;
    }
  }

  /** Loads a tape that `putBack` will take out again. */
  private borrow(changer: TapeChanger, name: string, tapes: ListedTape[]): Promise<void> {
    this.displaced ??= heldBy(tapes);
    return this.load(changer, name);
  }

  private async fetchToScan(changer: TapeChanger, tapes: ListedTape[]): Promise<boolean> {
    for (const { name } of tapes.filter((tape) => isWithinReach(tape) && tape.imageBytes !== 0)) {
      if (this.seen.has(name)) continue;
      this.seen.add(name);
      try {
        await this.borrow(changer, name, tapes);
        return true;
      } catch (error) {
        if (!isUnusableTape(error) && !hasCode(error, 'EINVAL', 'ERR_USAGE')) throw error;
        this.say(`warning: the tape ${name} is left out: ${reasonOf(error)}`);
      }
    }
    return false;
  }

  /** The next tape of the stack has been chosen by a person. Any other must be blank. */
  private async fetchToWrite(changer: TapeChanger, tapes: ListedTape[], request: TapeRequest): Promise<boolean> {
    // Every other virtual tape lies on the same disk.
    if (request.isDiskFull) return false;
    const next = tapes.find(({ turn }) => turn === 1);
    if (next) {
      await this.load(changer, next.name);
      return true;
    }
    const isUntried = ({ name }: ListedTape): boolean => !this.seen.has(name) && !request.inUse?.has(name);
    try {
      for (const tape of tapes.filter(mayBeBlank).filter(isUntried)) {
        if (!(await this.loadIfBlank(changer, tape.name, tapes))) continue;
        this.displaced = undefined;
        return true;
      }
    } finally {
      // A stranger's cartridge must not stay in the drive, where the next run would write to it.
      await this.putBack();
    }
    this.say('the changer has no blank tape');
    return false;
  }

  private async loadIfBlank(changer: TapeChanger, name: string, tapes: ListedTape[]): Promise<boolean> {
    this.seen.add(name);
    try {
      await this.borrow(changer, name, tapes);
      const tape = await openTape(this.address, { access: 'read-write' }, this.options);
      const isBlank = await tape.isBlank().finally(() => tape.device.close());
      if (!isBlank) this.say(`the tape ${name} is not blank, so it is left alone`);
      return isBlank;
    } catch (error) {
      if (!isUnusableTape(error)) throw error;
      this.say(`the tape ${name} is left alone: ${reasonOf(error)}`);
      return false;
    }
  }
}
