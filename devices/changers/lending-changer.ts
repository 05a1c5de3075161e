import { namesInStack, isLoaded, type Changer, type ListedTape, type TapeChange } from '../../shared/device/changer.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { tryToReachEnd } from '../../shared/device/motion.js';
import { ignoring, orUndefinedOn, TapeError } from '../../shared/system/errors.js';
import { awaitAdmission, type TurnCaller, type TurnLock } from '../turn-lock.js';
import { hasNoBarcode } from './cartridges.js';
import type { Loan, LoanFile } from './loan-file.js';

export type PlainChange = Exclude<TapeChange, { action: 'borrow' | 'give-back' }>;

type Move = Extract<TapeChange, { action: 'load' | 'unload' }>;

/** Chooses a move, or none, by the tapes and by where the drive's head stands. */
export type Decide = (view: { tapes: ListedTape[]; isAtStart: () => Promise<boolean> }) => Promise<Move | undefined>;

/** Refuses a change by throwing. `run` gets a list that has at least the tapes of `names`. */
export interface TapeCheck {
  names: string[];
  run(tapes: ListedTape[]): Promise<void>;
}

/** A changer that knows nothing of loans. */
export interface PlainChanger {
  list: Changer['list'];
  change(change: PlainChange): Promise<void>;
  /** Lists and moves in one step. Only a robot has this, since its list takes long, and its slots are names too. */
  move?(decide: Decide): Promise<void>;
}

/** The drive that the tapes go into. */
interface Drive extends TurnCaller {
  open(flags: OpenFlags): Promise<BulkDevice>;
  /** Throws `ENOENT` for a drive that its first load will make. */
  turnLock(): TurnLock;
}

const USES_DRIVE: TapeChange['action'][] = ['load', 'unload', 'borrow', 'give-back'];
const STATUS_ONLY: OpenFlags = { access: 'read', noRewind: true, nonBlocking: true };

/** A cartridge without a barcode could be any of the borrowed ones. */
function mayBeLent(tape: ListedTape, { lent }: Loan): boolean {
  return lent.includes(tape.name) || hasNoBarcode(tape);
}

/** An empty drive does not end a loan, since a robot may have been stopped between two moves. */
function isRunning(loan: Loan, tapes: ListedTape[]): boolean {
  const [first] = namesInStack(tapes);
  return first === undefined || tapes.some((tape) => tape.name === first && mayBeLent(tape, loan));
}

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
    return tapes.map((tape) => (loan && isLoaded(tape) && mayBeLent(tape, loan) ? { ...tape, borrowed: true } : tape));
  }

  async change(change: TapeChange, check?: TapeCheck): Promise<void> {
    const usesDrive = USES_DRIVE.includes(change.action);
    // A robot's tapes are checked on the inventory that it moves by.
    const checkAtMove = usesDrive && this.inner.move ? check : undefined;
    if (check && !checkAtMove) await check.run(await this.list(check.names));
    const lock = usesDrive && ignoring(['ENOENT'], () => this.drive.turnLock());
    if (lock) await awaitAdmission(lock, this.drive);
    if (change.action === 'borrow') return this.borrow(change.name, checkAtMove);
    if (change.action === 'give-back') return this.giveBack();
    if (change.action !== 'load' && change.action !== 'unload') return this.inner.change(change);
    if (checkAtMove) await this.move([], ({ tapes }) => checkAtMove.run(tapes).then(() => change));
    else await this.inner.change(change);
    // An explicit load or unload ends any loan.
    await this.loanFile.remove();
  }

  /** `wanted` is as for `list`. */
  private async move(wanted: string[], decide: Decide): Promise<void> {
    if (this.inner.move) return this.inner.move(decide);
    const change = await decide({ tapes: await this.inner.list(wanted), isAtStart: () => this.isAtStart() });
    if (change) await this.inner.change(change);
  }

  private async isAtStart(): Promise<boolean> {
    const drive = await this.drive.open(STATUS_ONLY);
    const { flags } = await drive.status().finally(() => drive.close());
    return flags.includes('BOT');
  }

  /** The loan is noted before the load, so that the tape is never in the drive unguarded. */
  private async loadOnLoan(loan: Loan, names: string[], keepStack: boolean): Promise<Move> {
    const lent = new Set([...loan.lent, ...names.slice(0, 1)]);
    await this.loanFile.save({ ...loan, lent: [...lent] }, { hasTurn: this.drive.turn !== undefined });
    return { action: 'load', names, keepStack };
  }

  private borrow(name: string, check: TapeCheck | undefined): Promise<void> {
    return this.move([name], async ({ tapes, isAtStart }) => {
      await check?.run(tapes);
      // A loan is noted under the name that the drive will report, so a slot's number will not do.
      if (!tapes.some((tape) => tape.name === name)) {
        throw new TapeError('ENOENT', `there is no tape "${name}"; see "tapewire tape list"`);
      }
      const earlier = await this.loanFile.read();
      if (earlier && isRunning(earlier, tapes)) return this.loadOnLoan(earlier, [name], true);
      // A cleaning cartridge is never loaded, so it could not be given back.
      const originalStack = namesInStack(tapes.filter(({ cleaning }) => !cleaning));
      return this.loadOnLoan({ originalStack, wasAtStart: await isAtStart(), lent: [] }, [name], true);
    });
  }

  private async giveBack(): Promise<void> {
    const loan = await this.loanFile.read();
    if (!loan) return;
    let mustFindEnd = false;
    await this.move([], async ({ tapes }) => {
      if (!isRunning(loan, tapes)) return undefined;
      if (loan.originalStack.length === 0) return { action: 'unload' };
      mustFindEnd = !loan.wasAtStart;
      return this.loadOnLoan(loan, loan.originalStack, false);
    });
    if (!mustFindEnd) return this.loanFile.remove();
    const drive = await this.drive.open(STATUS_ONLY);
    await this.endLoanBehindData(drive).finally(() => drive.close());
  }

  /** The drive stays open meanwhile, so no writer finds the head at the start. */
  private async endLoanBehindData(drive: BulkDevice): Promise<void> {
    if (await tryToReachEnd(drive)) return this.loanFile.remove();
    throw new TapeError('EIO', "damage keeps the head from the end of the drive's own tape; load another");
  }
}
