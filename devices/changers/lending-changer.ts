import { namesInStack, isLoaded, type Changer, type ListedTape, type TapeChange } from '../../shared/device/changer.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { tryToReachEnd } from '../../shared/device/motion.js';
import { ignoring, orUndefinedOn, TapeError } from '../../shared/system/errors.js';
import { awaitAdmission, type TurnCaller, type TurnLock } from '../turn-lock.js';
import type { Loan, LoanFile } from './loan-file.js';

export type PlainChange = Exclude<TapeChange, { action: 'borrow' | 'give-back' }>;

/** A changer that knows nothing of loans. */
export interface PlainChanger {
  list: Changer['list'];
  change(change: PlainChange): Promise<void>;
}

/** The drive that the tapes go into. */
interface Drive extends TurnCaller {
  open(flags: OpenFlags): Promise<BulkDevice>;
  /** Throws `ENOENT` for a drive that its first load will make. */
  turnLock(): TurnLock;
}

const USES_DRIVE: TapeChange['action'][] = ['load', 'unload', 'borrow', 'give-back'];
const STATUS_ONLY: OpenFlags = { access: 'read', noRewind: true, nonBlocking: true };

/** Adds borrowing, and respect for a job's turn, to virtual tapes and to a robot alike. */
export class LendingChanger implements Changer {
  constructor(
    private readonly inner: PlainChanger,
    private readonly loanFile: LoanFile,
    private readonly drive: Drive,
  ) {}

  async list(wanted?: string[]): Promise<ListedTape[]> {
    const tapes = await this.inner.list(wanted);
    // A damaged loan file keeps writers out, but must not stop the load or unload that replaces it.
    const loan = await this.loanFile.read().catch(orUndefinedOn('EIO'));
    const isBorrowed = (tape: ListedTape): boolean => isLoaded(tape) && loan?.lent.includes(tape.name) === true;
    return tapes.map((tape) => (isBorrowed(tape) ? { ...tape, borrowed: true } : tape));
  }

  async change(change: TapeChange): Promise<void> {
    const lock = USES_DRIVE.includes(change.action) && ignoring(['ENOENT'], () => this.drive.turnLock());
    if (lock) await awaitAdmission(lock, this.drive);
    if (change.action === 'borrow') return this.borrow(change.name);
    if (change.action === 'give-back') return this.giveBack();
    await this.inner.change(change);
    // An explicit load or unload ends any loan.
    if (change.action === 'load' || change.action === 'unload') await this.loanFile.remove();
  }

  /** An empty drive does not end a loan, since a robot may have been stopped between two moves. */
  private async runningLoan(tapes: ListedTape[]): Promise<Loan | undefined> {
    const loan = await this.loanFile.read();
    const [loaded] = namesInStack(tapes);
    return loaded === undefined || loan?.lent.includes(loaded) ? loan : undefined;
  }

  /** The loan is noted first, so that the tape is never in the drive unguarded. */
  private async loadOnLoan(loan: Loan, names: string[], keepStack: boolean): Promise<void> {
    const lent = new Set([...loan.lent, ...names.slice(0, 1)]);
    await this.loanFile.save({ ...loan, lent: [...lent] }, { hasTurn: this.drive.turn !== undefined });
    await this.inner.change({ action: 'load', names, keepStack });
  }

  private async borrow(name: string): Promise<void> {
    const tapes = await this.inner.list([name]);
    // A loan is noted under the name that the drive will report, so a slot's number will not do.
    if (!tapes.some((tape) => tape.name === name)) {
      throw new TapeError('ENOENT', `there is no tape "${name}"; see "tapewire tape list"`);
    }
    const loan = (await this.runningLoan(tapes)) ?? (await this.newLoan(tapes));
    await this.loadOnLoan(loan, [name], true);
  }

  private async newLoan(tapes: ListedTape[]): Promise<Loan> {
    const drive = await this.drive.open(STATUS_ONLY);
    const { flags } = await drive.status().finally(() => drive.close());
    // A cleaning cartridge is never loaded, so it could not be given back.
    const originalStack = namesInStack(tapes.filter(({ cleaning }) => !cleaning));
    return { originalStack, wasAtStart: flags.includes('BOT'), lent: [] };
  }

  private async giveBack(): Promise<void> {
    const loan = await this.runningLoan(await this.inner.list([]));
    if (!loan) return this.loanFile.remove();
    if (loan.originalStack.length === 0) return this.change({ action: 'unload' });
    await this.loadOnLoan(loan, loan.originalStack, false);
    if (loan.wasAtStart) return this.loanFile.remove();
    const drive = await this.drive.open(STATUS_ONLY);
    await this.endLoanBehindData(drive).finally(() => drive.close());
  }

  /** The drive stays open meanwhile, so no writer finds the head at the start. */
  private async endLoanBehindData(drive: BulkDevice): Promise<void> {
    if (await tryToReachEnd(drive)) return this.loanFile.remove();
    throw new TapeError('EIO', "damage keeps the head from the end of the drive's own tape; load another");
  }
}
