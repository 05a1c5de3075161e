// Moves about on the tape in the drive. It counts files itself, from a rewind, since a drive's own count may be wrong.
import { decodeVolumeHeader } from '../../archive/tar/volume-header.js';
import { readAnySize, USUAL_READ_BYTES } from '../../client/first-record.js';
import type { BulkDevice, TapeOperation } from '../../shared/device/device.js';
import { isAtEndOfData, MAX_FAILURES, tryToReachEnd } from '../../shared/device/motion.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';

/** Where a motion has ended: as asked, behind a filemark, at the end of the data, or behind damage. */
type Arrival = 'there' | 'mark' | 'end' | 'damage';

/** The start of a file, which has been read. The head stands behind `bytes`. */
export interface FileStart {
  file: number;
  bytes: Buffer;
  /** What the first read gave. */
  first: Buffer;
  /** The size of its records on the tape. */
  record: number;
  label: string | undefined;
  /** The size of the volume header that it starts with. */
  header: number;
  /** Whether the head has passed its filemark too. */
  ended: boolean;
  /** Set if it could not be read. */
  fault: string | undefined;
}

type OnNotice = ((text: string) => void) | undefined;

const NOTHING: Buffer = Buffer.alloc(0);
const UNREAD = { bytes: NOTHING, first: NOTHING, label: undefined, header: 0 };

export class MountedTape {
  /** The file that the head is in, if that is known. */
  file: number | undefined;
  /** Whether the head has stayed where a rewind left it. */
  private isAtBeginning = false;

  private constructor(
    readonly device: BulkDevice,
    /** 0 unless the drive is set to fixed blocks. */
    readonly blockSize: number,
    private readonly onNotice: OnNotice,
  ) {}

  static async of(device: BulkDevice, onNotice: OnNotice): Promise<MountedTape> {
    const { blockSize } = await device.status();
    return new MountedTape(device, blockSize, onNotice);
  }

  /** With fixed blocks, a read must ask for whole ones. */
  get readSize(): number {
    const { blockSize } = this;
    return blockSize === 0 ? USUAL_READ_BYTES : blockSize * Math.max(1, Math.floor(USUAL_READ_BYTES / blockSize));
  }

  /** The likely cause, and its cure, when a drive that is set to fixed blocks cannot read. */
  get blockSizeHint(): string {
    return `the drive is set to fixed blocks of ${counted(this.blockSize, 'byte')}; run "tapewire mt setblk 0"`;
  }

  /** What to do about a tape that is refused because it cannot be read. */
  get adviceIfUnreadable(): string {
    const erasing = 'to use it all the same, run "tapewire mt rewind" and "tapewire mt erase 0"';
    return this.blockSize === 0 ? erasing : this.blockSizeHint;
  }

  async rewind(): Promise<void> {
    await this.device.operate('rewind');
    this.file = 0;
    this.isAtBeginning = true;
  }

  passedMarks(count: number): void {
    if (this.file !== undefined) this.file += count;
  }

  /** Goes to the start of a file, unless the end of the data or damage comes first. */
  async goToFile(file: number): Promise<Arrival> {
    if (this.file === undefined || this.file >= file) await this.rewind();
    const ahead = file - (this.file ?? 0);
    const arrival = ahead > 0 ? await this.move('fsf', ahead) : 'there';
    this.file = arrival === 'there' ? file : undefined;
    return arrival;
  }

  /** As `goToFile`, but one file at a time, so that the count goes on behind damage. */
  async stepToFile(file: number): Promise<boolean> {
    await this.rewind();
    let failures = 0;
    while (this.file !== file && failures < MAX_FAILURES) {
      const arrival = await this.passFile();
      if (arrival === 'end') break;
      failures = arrival === 'damage' ? failures + 1 : 0;
    }
    return this.file === file;
  }

  async passRecords(count: number): Promise<Arrival> {
    const arrival = count > 0 ? await this.move('fsr', count) : 'there';
    if (arrival === 'mark') this.passedMarks(1);
    return arrival;
  }

  /** Reads the start of the file at the head. Undefined at the end of the data. */
  async readStart(): Promise<FileStart | undefined> {
    const file = this.file ?? 0;
    const mayBeBlank = this.isAtBeginning;
    const { record: first, fault } = await this.readRecord();
    const start = { file, bytes: first, first, record: this.blockSize || first.length, label: undefined, header: 0 };
    if (first.length > 0) return { ...start, ...(await this.readLabel(first)) };
    if (await this.isAtEnd()) return undefined;
    if (fault === undefined) this.passedMarks(1);
    else if (mayBeBlank && (await this.provesBlank())) return undefined;
    return { ...start, ended: fault === undefined, fault };
  }

  /**
   * The start of every file from the one at the head on, and each place that cannot be read or passed.
   * Whoever leaves the loop finds the head behind the last start. Whoever reads on must say so in its `ended`.
   * Throws `ERR_STUCK` if the rest of the tape cannot be reached.
   */
  async *starts(): AsyncGenerator<FileStart> {
    let failures = 0;
    while (failures < MAX_FAILURES) {
      const start = await this.readStart();
      if (!start) return;
      yield start;
      if (start.first.length > 0) failures = 0;
      // Damage may have swallowed a filemark, so that a label follows it directly.
      const isFirstFault = start.fault !== undefined && failures === 0;
      if (isFirstFault) failures++;
      if (isFirstFault || start.ended) continue;
      const arrival = await this.passFile();
      if (arrival === 'end') return;
      failures = arrival === 'damage' ? failures + 1 : 0;
      if (arrival === 'damage') yield { ...start, ...UNREAD, fault: 'it is damaged, so the drive cannot pass it' };
    }
    const next = 'clean the drive, or try another';
    throw new TapeError('ERR_STUCK', `the drive cannot get past damage in file ${this.file} of the tape; ${next}`);
  }

  async passFile(): Promise<Arrival> {
    const arrival = await this.move('fsf', 1);
    if (arrival === 'there') this.passedMarks(1);
    return arrival;
  }

  isAtEnd(): Promise<boolean> {
    return isAtEndOfData(this.device);
  }

  /**
   * Closes the drive with its head at the end of the data: left inside a backup, it would let the next program that
   * writes destroy the rest. It does not throw, since the job's outcome is already known.
   */
  async leave(): Promise<void> {
    const isParked = await tryToReachEnd(this.device).catch(() => false);
    await this.device.close().catch(() => undefined);
    if (isParked) return;
    this.onNotice?.('warning: the head may stand inside a backup; run "tapewire mt eod" before another program writes');
  }

  /** A failure is told from a lost link by the status, which only a drive that is still there gives. */
  async move(operation: TapeOperation, count: number): Promise<Arrival> {
    this.isAtBeginning = false;
    try {
      await this.device.operate(operation, count);
      return 'there';
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
    }
    const { flags } = await this.device.status();
    if (flags.includes('EOD')) return 'end';
    return operation === 'fsr' && flags.includes('EOF') ? 'mark' : 'damage';
  }

  /** Empty at a filemark, at the end of the data, and with a fault. */
  async readRecord(): Promise<{ record: Buffer; fault?: string }> {
    this.isAtBeginning = false;
    try {
      return await readAnySize(this.device, this.readSize);
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
      return { record: NOTHING, fault: reasonOf(error) };
    }
  }

  /** On a blank tape a read just fails. Only spacing makes the drive say that the data has ended. */
  async isBlank(): Promise<boolean> {
    await this.rewind();
    const arrival = await this.move('fsr', 1);
    if (arrival !== 'end') this.file = undefined;
    return arrival === 'end';
  }

  /** After a first read that failed. Unless the tape is blank, the head is left where that read had left it. */
  private async provesBlank(): Promise<boolean> {
    if (await this.isBlank()) return true;
    await this.rewind();
    await this.readRecord();
    return false;
  }

  /** With tiny records, a label takes several. */
  private async readLabel(first: Buffer): Promise<Pick<FileStart, 'bytes' | 'label' | 'header' | 'ended' | 'fault'>> {
    const records = [first];
    let ended = false;
    let fault: string | undefined;
    const peek = async (size: number): Promise<Buffer> => {
      while (totalBytes(records) < size && !ended && fault === undefined) {
        const next = await this.readRecord();
        records.push(next.record);
        fault = next.fault;
        ended = next.record.length === 0 && fault === undefined;
      }
      return Buffer.concat(records, Math.min(size, totalBytes(records)));
    };
    const header = await decodeVolumeHeader(peek).catch((error: unknown) => {
      if (!hasCode(error, 'ERR_DAMAGED')) throw error;
    });
    if (ended) this.passedMarks(1);
    return { bytes: Buffer.concat(records), label: header?.label, header: header?.length ?? 0, ended, fault };
  }
}
