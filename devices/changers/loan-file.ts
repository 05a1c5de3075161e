// A restore borrows old tapes. The loan file keeps writers off them after a crash, and notes what the drive had before.
import { join } from 'node:path';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { FileNote } from '../virtual/file-note.js';
import { isBoolean, parseSideFile, sideFileText, type FieldChecks } from '../virtual/side-file.js';
import type { Note } from '../virtual/tape-store.js';

export interface Loan {
  /** The tape that was in the drive, and then its stack. */
  originalStack: string[];
  /** Whether the head stood at the start of that tape, where a user of the rewinding name expects it. */
  wasAtStart: boolean;
  /** The tapes that have been borrowed. The loan is over once another tape is loaded. */
  lent: string[];
}

/** The note has `originalStack` under the key `held`. */
type StoredLoan = Omit<Loan, 'originalStack'> & { held: string[] };

const isNameList = (value: unknown): boolean => Array.isArray(value) && value.every((name) => typeof name === 'string');
const LOAN_CHECKS: FieldChecks<StoredLoan> = { held: isNameList, wasAtStart: isBoolean, lent: isNameList };

function encodeLoan({ originalStack, wasAtStart, lent }: Loan): string {
  return sideFileText({ held: originalStack, wasAtStart, lent } satisfies StoredLoan);
}

function decodeLoan(text: string, path: string): Loan {
  const { held: originalStack, wasAtStart, lent } = parseSideFile(text, path, LOAN_CHECKS);
  return { originalStack, wasAtStart, lent };
}

/** Loans that could not be saved, as on a full disk, by the path of their note. */
const unsaved = new Map<string, Loan>();

export class LoanFile {
  constructor(private readonly note: Note) {}

  static ofRealDrive(dataFolder: string, key: string): LoanFile {
    return new LoanFile(new FileNote(join(dataFolder, 'loans', `${key}.json`)));
  }

  async read(): Promise<Loan | undefined> {
    if (unsaved.has(this.note.place)) return unsaved.get(this.note.place);
    const text = await this.note.read();
    return text === undefined ? undefined : decodeLoan(text, this.note.place);
  }

  /** A turn keeps writers out by itself, so a job that has one can do without the note. */
  async save(loan: Loan, { hasTurn }: { hasTurn: boolean }): Promise<void> {
    const { place } = this.note;
    try {
      await this.note.write(encodeLoan(loan));
      unsaved.delete(place);
    } catch (error) {
      const { code, reason } = toTapeError(error);
      if (!hasTurn && !unsaved.has(place)) {
        throw new TapeError(code, `the loan of a tape cannot be noted in ${place}: ${reason}`);
      }
      unsaved.set(place, loan);
    }
  }

  async remove(): Promise<void> {
    const wasUnsaved = unsaved.delete(this.note.place);
    await this.note.remove().catch((error: unknown) => {
      if (!wasUnsaved) throw error;
    });
  }

  /** Returns the device, or closes it and throws if it has been opened to write on a borrowed tape. */
  async guard(device: BulkDevice, { access }: OpenFlags): Promise<BulkDevice> {
    try {
      if (access !== 'read') await this.refuseIfLent(device);
      return device;
    } catch (error) {
      await device.close().catch(() => undefined);
      throw error;
    }
  }

  private async refuseIfLent(device: BulkDevice): Promise<void> {
    const loan = await this.read();
    if (!loan) return;
    // A cartridge without a barcode could be any of the borrowed ones.
    const name = await device.tapeName();
    if (name !== undefined && !loan.lent.includes(name)) return;
    throw new TapeError('EROFS', 'a restore has borrowed this tape; wait for it, or run "tapewire tape give-back"');
  }
}
