import { readAnySize } from '../../client/first-record.js';
import type { Device } from '../../shared/device/device.js';
import { backToStartOf, isAtEndOfData, MAX_FAILURES, tryToMove } from '../../shared/device/motion.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { hasCode, orUndefinedOn, reasonOf, TapeError } from '../../shared/system/errors.js';
import { hasGoodChecksum } from '../tar/block.js';
import { identifyForeign } from '../tar/foreign.js';
import { decodeVolumeHeader } from '../tar/volume-header.js';
import { BLOCK_NUMBERS, notePlace, returnTo } from './head-place.js';
import { RecordCounter, type PassedFile } from './record-counter.js';

export interface TapeFile {
  file: number;
  /** Null if the drive cannot tell its position, and counting would take too long. */
  records: number | null;
  /** The size of its first record, or 0 if that could not be read. */
  recordSize: number;
  label?: string | undefined;
  /** What it is, if another kind of program has written it. */
  content?: string | undefined;
  /** Set for a last file that no filemark ends, and for one that could not be read or passed. */
  fault?: 'no filemark' | 'unreadable' | undefined;
  /** Why its start could not be read. */
  reason?: string | undefined;
}

/** What the first records of a file have shown. `records` of them lie behind the head. */
type Start = Omit<TapeFile, 'file' | 'records'> & { records: number };

/** With tiny records, a pax label lies beyond the first. The head stays inside the file. */
async function readLabel(
  device: Device,
  first: Buffer,
): Promise<{ label: string | undefined; reads: number; bytes: number }> {
  const records = [first];
  const peek = async (size: number): Promise<Buffer> => {
    while (hasGoodChecksum(first) && totalBytes(records) < size) {
      const { record } = await readAnySize(device);
      if (record.length === 0) {
        await device.operate('bsf');
        break;
      }
      records.push(record);
    }
    return Buffer.concat(records, Math.min(size, totalBytes(records)));
  };
  const header = await decodeVolumeHeader(peek).catch(orUndefinedOn('EIO', 'ERR_DAMAGED'));
  return { label: header?.label, reads: records.length, bytes: totalBytes(records) };
}

class Mapper {
  private readonly files: TapeFile[] = [];
  private readonly counter: RecordCounter;
  /** The number of the block at which the present file starts, if the drive can tell. */
  private firstBlock: number | undefined;

  constructor(
    private readonly device: Device,
    private readonly canTell: boolean,
  ) {
    this.counter = new RecordCounter(device);
  }

  async map(): Promise<TapeFile[]> {
    const { device, files } = this;
    await device.operate('rewind');
    for (let failures = 0; failures < MAX_FAILURES;) {
      this.firstBlock = this.canTell ? await device.tell() : undefined;
      const start = await this.readStart();
      if (!start) break;
      const isEmptyOrStuck = start.records === 0;
      const { records, marked } = isEmptyOrStuck ? { records: 0, marked: !start.fault } : await this.passRest(start);
      const hasEnded = !marked && (await isAtEndOfData(device));
      const faultAtEnd = hasEnded ? 'no filemark' : 'unreadable';
      files.push({ file: files.length, ...start, records, fault: start.fault ?? (marked ? undefined : faultAtEnd) });
      if (hasEnded || (isEmptyOrStuck && !marked)) break;
      failures = marked ? 0 : failures + 1;
    }
    return files;
  }

  /** Undefined at the end of the data. */
  private async readStart(): Promise<Start | undefined> {
    const { device } = this;
    let first: Buffer;
    try {
      first = (await readAnySize(device)).record;
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
      return this.lookAfterFailedRead(reasonOf(error));
    }
    if (first.length === 0) {
      const hasPassedMark = this.canTell ? (await this.blocksPassed()) > 0 : !(await isAtEndOfData(device));
      return hasPassedMark ? { records: 0, recordSize: 0 } : undefined;
    }
    const { label, reads, bytes } = await readLabel(device, first);
    const { blockSize } = await device.status();
    const records = blockSize ? Math.ceil(bytes / blockSize) : reads;
    return { records, recordSize: blockSize || first.length, label, content: identifyForeign(first)?.what };
  }

  /** A read fails on a blank tape too. Only spacing makes the drive say that its data has ended. */
  private async lookAfterFailedRead(reason: string): Promise<Start | undefined> {
    const { device, files } = this;
    const unreadable: Start = { records: 1, recordSize: 0, fault: 'unreadable', reason };
    const { flags } = await device.status();
    if (this.canTell && (await this.blocksPassed()) > 0) return unreadable;
    if (flags.includes('EOD')) return undefined;
    if (flags.length === 0 && files.length > 0) return undefined;
    if (flags.length === 0) {
      throw new TapeError('EIO', 'this server does not say whether the tape is blank or unreadable; run tapewire-rmt');
    }
    if (!this.canTell) await backToStartOf(device, files.length);
    if (await tryToMove(device, 'fsr')) return unreadable;
    return (await isAtEndOfData(device)) ? undefined : { ...unreadable, records: 0 };
  }

  private async passRest({ records }: Start): Promise<PassedFile> {
    if (!this.canTell) return this.counter.passFile(this.files.length, records);
    const marked = await tryToMove(this.device, 'fsf');
    return { records: (await this.blocksPassed()) - Number(marked), marked };
  }

  private async blocksPassed(): Promise<number> {
    const block = await this.device.tell();
    return (block - (this.firstBlock ?? 0) + BLOCK_NUMBERS) % BLOCK_NUMBERS;
  }
}

/** Lists a tape's files from their first records, and puts the head back. `onNotice` is told if it could not. */
export async function mapTape(device: Device, onNotice?: (text: string) => void): Promise<TapeFile[]> {
  const place = await notePlace(device);
  const files = await new Mapper(device, place.kind === 'block').map().catch(async (error: unknown) => {
    await returnTo(device, place).catch(() => undefined);
    throw error;
  });
  const warning = await returnTo(device, place, files);
  if (warning) onNotice?.(warning);
  return files;
}
