// A restore borrows old tapes, and lets go of the drive between them. This file keeps writers off such a tape, also
// after a crash, and remembers what the drive held before.
import { mkdirSync, readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { replaceFile } from '../../shared/system/durable-file.js';
import { ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { isBoolean, parseSideFile, sideFileText, type FieldChecks } from '../virtual/side-file.js';

export interface Loan {
  /** The tape that was in the drive, and then its stack. */
  held: string[];
  /** Whether the head stood at the start of that tape, where a user of the rewinding name expects it. */
  wasAtStart: boolean;
  /** The tapes that have been borrowed. The loan is over once the drive holds another. */
  lent: string[];
}

const isNameList = (value: unknown): boolean => Array.isArray(value) && value.every((name) => typeof name === 'string');
const LOAN_CHECKS: FieldChecks<Loan> = { held: isNameList, wasAtStart: isBoolean, lent: isNameList };

export class LoanFile {
  private constructor(private readonly path: string) {}

  static ofVirtualDrive(dataFolder: string, drive: number): LoanFile {
    return new LoanFile(join(dataFolder, 'loans', `rmt-${drive}.json`));
  }

  static ofRealDrive(dataFolder: string, key: string): LoanFile {
    return new LoanFile(join(dataFolder, 'loans', `${key}.json`));
  }

  read(): Loan | undefined {
    const text = ignoring(['ENOENT', 'ENOTDIR'], () => readFileSync(this.path, 'utf8'));
    return text === undefined ? undefined : parseSideFile(text, this.path, LOAN_CHECKS);
  }

  async save(loan: Loan): Promise<void> {
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      await replaceFile(this.path, sideFileText(loan));
    } catch (error) {
      const next = 'give this user a data folder that can be written';
      throw new TapeError('EIO', `the loan of a tape cannot be noted in ${this.path}: ${reasonOf(error)}; ${next}`);
    }
  }

  async remove(): Promise<void> {
    await rm(this.path, { force: true });
  }

  /** Gives the device back, or closes it and throws if it has been opened to write on a borrowed tape. */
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
    const loan = this.read();
    if (!loan) return;
    // A cartridge without a barcode may be any.
    const name = await device.tapeName();
    if (name !== undefined && !loan.lent.includes(name)) return;
    throw new TapeError('EROFS', 'a restore has borrowed this tape; wait for it, or run "tapewire tape give-back"');
  }
}
