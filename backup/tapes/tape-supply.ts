// Where a run gets its tapes: from its plan's pool, or else from the drive's stack and the blank ones.
import { refusalToLoad } from '../../archive/drive/drive-changer.js';
import type { Drive } from '../../archive/drive/drive.js';
import { tapeNotGiven, type TapeQuestion, type TapeSearch } from '../../archive/drive/tape-search.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { isForeignTapeError } from '../../shared/device/device.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { matchesAny } from '../names/tape-names.js';
import { tapesOf, volumesOfRuns } from '../records/run.js';

/** The search for the next tape begins with one of these codes when a volume has run out of room. */
export const TAPE_FULL = 'ERR_TAPE_FULL';
export const DISK_FULL = 'ERR_DISK_FULL';

/** The start of the reason why a backup leaves a copy's tape alone. */
export const TAPE_OF_COPY = 'the tape belongs to the copy';

export interface TapeSupply extends Omit<TapeSearch<never>, 'take'> {
  /** Loads the run's first tape. Returns an error if the tape in the drive is not worth trying. */
  begin(): Promise<TapeError | undefined>;
}

export function noRoomOnDisk({ reason }: TapeError): TapeError {
  return new TapeError('ERR_NO_ROOM', `${reason}; free some space on the machine that has the tape`);
}

/** Only a virtual tape can be seen to be blank without loading it. A tape in a mail slot is on its way in or out. */
export function mayBeBlank({ drive, imageBytes, writeProtected, mailSlot, cleaning, problem }: ListedTape): boolean {
  return drive === null && problem === undefined && !imageBytes && !writeProtected && !mailSlot && !cleaning;
}

export class StackAndBlanks implements TapeSupply {
  private readonly tried = new Set<string>();

  /** `used` grows as the run takes tapes. */
  constructor(
    private readonly drive: Drive,
    private readonly catalog: Catalog,
    private readonly used: ReadonlySet<string>,
    private readonly othersTapes: string[] = [],
  ) {}

  async begin(): Promise<undefined> {
    await this.drive.changer.endOldLoan();
  }

  question({ reason }: TapeError): TapeQuestion {
    return { action: 'write', reason };
  }

  /** A full disk ends the search, since every other virtual tape lies on the same disk. */
  async fetch(refusal: TapeError): Promise<boolean> {
    if (refusal.code === DISK_FULL) return false;
    return this.drive.changer.fetch(async (tapes) => (await this.loadNext(tapes, refusal)) || this.loadBlank(tapes));
  }

  async giveUp(refusal: TapeError, failure?: TapeError): Promise<never> {
    if (failure) throw failure;
    if (refusal.code === DISK_FULL) throw noRoomOnDisk(refusal);
    if (refusal.code !== TAPE_FULL) throw tapeNotGiven(this.drive.address, undefined, refusal.reason);
    const next = 'give the changer a blank tape, or set on-tape-change in the plan';
    throw new TapeError('ERR_NO_TAPE', `${refusal.reason}, and no other was given; ${next}`);
  }

  /** Loads a tape that may have data: the plan's last, if a copy's or another user's has replaced it, or the next of the stack. */
  private async loadNext(tapes: ListedTape[], refusal: TapeError): Promise<boolean> {
    const isReplaced = isForeignTapeError(refusal) || refusal.reason.startsWith(TAPE_OF_COPY);
    const last = isReplaced ? volumesOfRuns(this.catalog.runs).at(-1)?.tape : undefined;
    const own = tapes.find((tape) => tape.name === last && !refusalToLoad(tape) && !tape.mailSlot);
    for (const tape of [own, tapes.find(({ stackPosition }) => stackPosition === 1)]) {
      if (!tape || this.tried.has(tape.name) || (tape === own && this.used.has(tape.name))) continue;
      if (await this.load(tape.name)) return true;
    }
    return false;
  }

  private async loadBlank(tapes: ListedTape[]): Promise<boolean> {
    const inUse = new Set([...this.used, ...this.tried, ...this.catalog.runs.flatMap(tapesOf)]);
    try {
      for (const { name } of tapes.filter(
        (tape) => mayBeBlank(tape) && !inUse.has(tape.name) && !matchesAny(tape.name, this.othersTapes),
      )) {
        // The second load ends the loan.
        if ((await this.load(name, { borrows: true })) && (await this.provesBlank(name)) && (await this.load(name))) {
          return true;
        }
      }
    } finally {
      await this.drive.changer.putBack();
    }
    this.drive.notice('the changer has no blank tape');
    return false;
  }

  private async load(name: string, how?: { borrows: boolean }): Promise<boolean> {
    this.tried.add(name);
    const refused = await this.drive.changer.load(name, how);
    if (refused) this.drive.notice(`the tape ${name} is left alone: ${refused.reason}`);
    return !refused;
  }

  private async provesBlank(name: string): Promise<boolean> {
    const { drive } = this;
    try {
      const tape = await drive.open({ access: 'read' }, (opening) => opening.lookAtBeginning());
      await tape.close();
      const isProtected = tape.status.flags.includes('WR_PROT');
      if (!isProtected && tape.beginning?.isBlank) return true;
      drive.notice(`the tape ${name} is ${isProtected ? 'write-protected' : 'not blank'}, so it is left alone`);
    } catch (error) {
      if (!hasCode(error, 'EMEDIUMTYPE', 'ENOENT')) throw error;
      drive.notice(`the tape ${name} is left alone: ${reasonOf(error)}`);
    }
    return false;
  }
}
