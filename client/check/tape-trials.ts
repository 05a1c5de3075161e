// The trials of `tapewire check --write`. Each writes only at the end of the data, so a drive that moves wrongly
// fails a trial and destroys nothing.
import { randomBytes } from 'node:crypto';
import type { BulkDevice, TapeOperation } from '../../shared/device/device.js';
import { tryToMove } from '../../shared/device/motion.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { formatSize, KIB, MIB } from '../../shared/text/sizes.js';

const RECORD_SIZES = [80, 513, 10 * KIB, 64 * KIB, 256 * KIB, MIB];
/** A drive or its adapter may refuse the other sizes. */
const NEEDED_SIZES = [10 * KIB, 64 * KIB];
const RECORD = 10 * KIB;
const MARK = Buffer.alloc(0);

const wrong = (finding: string): TapeError => new TapeError('ERR_VERIFY', finding);

/** Goes to the end of the data, and makes sure that nothing follows. */
async function goToEndOfData(device: BulkDevice): Promise<void> {
  await device.operate('eod');
  if (await tryToMove(device, 'fsr')) throw wrong('a record follows where the drive says that the data ends');
}

/** After a power loss the last file has no filemark, and what is written next would become part of it. */
export async function endLastFile(device: BulkDevice): Promise<void> {
  await goToEndOfData(device);
  const isUnended = await tryToMove(device, 'bsr');
  await goToEndOfData(device);
  if (isUnended) await device.operate('weof');
}

/** The trials build on each other, so run them in the order of their methods. */
export class TapeTrials {
  private readonly first = randomBytes(RECORD);
  private readonly second = randomBytes(RECORD);
  private readonly third = randomBytes(RECORD);
  private readonly ofNextFile = randomBytes(RECORD);
  private readonly appended = randomBytes(RECORD);

  /** `reopen` closes the drive and opens it again. */
  constructor(
    private device: BulkDevice,
    private readonly reopen: () => Promise<BulkDevice>,
  ) {}

  async recordSizes(): Promise<string> {
    const taken: Buffer[] = [];
    const refused: number[] = [];
    await goToEndOfData(this.device);
    for (const size of RECORD_SIZES) {
      const record = randomBytes(size);
      if (await this.takes(record)) taken.push(record);
      else refused.push(size);
    }
    await this.device.operate('weof');
    await this.device.operate('bsfm', 2);
    const buffer = Math.max(...taken.map(({ length }) => length));
    for (const record of taken) await this.expect(record, `writing ${counted(record.length, 'byte')}`, buffer);
    const limits = refused.length > 0 ? `; refused: ${refused.map(formatSize).join(', ')}` : '';
    return taken.map(({ length }) => formatSize(length)).join(', ') + limits;
  }

  async filemarks(): Promise<string> {
    const { device, first, second, third, ofNextFile } = this;
    await this.writeFile([first, second, third]);
    await this.writeFile([ofNextFile]);
    await device.operate('bsfm', 3);
    for (const item of [first, second, third, MARK, ofNextFile, MARK]) await this.expect(item, 'writing two files');
    const hasPassedMore = await tryToMove(device, 'fsf');
    const { flags } = await device.status();
    if (hasPassedMore) throw wrong('the drive passed a filemark that was never written');
    if (flags.length > 0 && !flags.includes('EOD')) throw wrong('the drive does not say where the data ends');
    return 'two files, and the end of the data behind them';
  }

  async spacing(): Promise<string> {
    const { device } = this;
    await device.operate('eod');
    await this.moveAndExpect('bsfm', 3, this.first);
    await this.moveAndExpect('fsr', 1, this.third);
    await this.moveAndExpect('bsr', 2, this.second);
    await this.moveAndExpect('fsf', 1, this.ofNextFile);
    await this.moveAndExpect('bsf', 1, MARK);
    await device.operate('bsfm', 2);
    if (await tryToMove(device, 'fsr', 4)) throw wrong('a filemark did not stop "fsr"');
    await this.expect(this.ofNextFile, 'a filemark had stopped "fsr"');
    return 'over records and files, in both directions';
  }

  async append(): Promise<string> {
    this.device = await this.reopen();
    await this.writeFile([this.appended]);
    await this.device.operate('bsfm', 3);
    for (const item of [this.ofNextFile, MARK, this.appended, MARK]) await this.expect(item, 'appending');
    return 'a file added after closing and opening the drive';
  }

  /** Throws `ENOTSUP` if the drive cannot report its position. No job of ours needs the position. */
  async tellAndSeek(): Promise<string> {
    const { device } = this;
    await device.operate('eod');
    await device.operate('bsfm', 2);
    const block = await device.tell().catch((error: unknown) => {
      if (!hasCode(error, 'EIO', 'ENOSYS', 'EINVAL')) throw error;
      throw new TapeError('ENOTSUP', reasonOf(error));
    });
    await device.operate('eod');
    await this.moveAndExpect('seek', block, this.appended);
    return `found block ${block} again`;
  }

  private async takes(record: Buffer): Promise<boolean> {
    try {
      await this.writeWhole(record);
      return true;
    } catch (error) {
      if (NEEDED_SIZES.includes(record.length) || !hasCode(error, 'EINVAL', 'EBUSY', 'EOVERFLOW')) throw error;
      return false;
    }
  }

  private async writeWhole(record: Buffer): Promise<void> {
    const taken = await this.device.write(record);
    if (taken !== record.length) throw wrong(`the drive took ${taken} of ${counted(record.length, 'byte')}`);
  }

  private async writeFile(records: Buffer[]): Promise<void> {
    await goToEndOfData(this.device);
    for (const record of records) await this.writeWhole(record);
    await this.device.operate('weof');
  }

  private async moveAndExpect(operation: TapeOperation, count: number, item: Buffer): Promise<void> {
    await this.device.operate(operation, count);
    await this.expect(item, `"${operation} ${count}"`);
  }

  private async expect(item: Buffer, after: string, buffer = RECORD): Promise<void> {
    const read = await this.device.read(buffer);
    if (read.equals(item)) return;
    const found = read.length === 0 ? 'a filemark' : `${counted(read.length, 'other byte')}`;
    throw wrong(`after ${after}, a read gave ${found} in place of ${item.length === 0 ? 'a filemark' : 'the record'}`);
  }
}
