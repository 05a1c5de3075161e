// A restore borrows old tapes, and lets go of the drive between them. This file keeps writers off such a tape, also
// after a crash, and remembers what the drive held before.
import { mkdirSync, readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { replaceFile } from '../../shared/system/durable-file.js';
import { ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';

export interface Loan {
  /** The tape that was in the drive, and then its stack. */
  held: string[];
  /** Whether the head stood at the start of that tape, where a user of the rewinding name expects it. */
  wasAtStart: boolean;
  /** The tapes that have been borrowed. The loan is over once the drive holds another. */
  lent: string[];
}

const VERSION = 1;

const isNameList = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((name) => typeof name === 'string');

function parseLoan(text: string): Loan | undefined {
  try {
    const { version, held, wasAtStart, lent } = JSON.parse(text) as Record<string, unknown>;
    if (version !== VERSION || !isNameList(held) || !isNameList(lent)) return undefined;
    return { held, wasAtStart: wasAtStart === true, lent };
  } catch {
    return undefined;
  }
}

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
    if (text === undefined) return undefined;
    const loan = parseLoan(text);
    if (loan) return loan;
    throw new TapeError('EINVAL', `${this.path} is damaged, or from a later release; "tapewire tape unload" resets it`);
  }

  async save(loan: Loan): Promise<void> {
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      await replaceFile(this.path, `${JSON.stringify({ version: VERSION, ...loan })}\n`);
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
