// Positions and reads the tape in the drive. Files are counted here, from a rewind, since a drive's own count may be
// wrong.
import type { BulkDevice, TapeOperation, TapeStatus } from '../../shared/device/device.js';
import { readAnySize, USUAL_READ_BYTES } from '../../shared/device/first-record.js';
import type { DriveHealth } from '../../shared/device/health.js';
import { isAtEndOfData, MAX_FAILURES, tryToMove, tryToReachEnd } from '../../shared/device/motion.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { hasCode, orUndefinedOn, reasonOf, TapeError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { BLOCK } from '../tar/block.js';
import { decodeVolumeHeader, fullLabelOf } from '../tar/volume-header.js';

/** Where a motion has ended: as asked, behind a filemark, at the end of the data, or behind damage. */
type MoveResult = 'there' | 'mark' | 'end' | 'damage';

/** The start of a file, which has been read. The head stands behind `bytes`. */
export interface FileStart {
  file: number;
  bytes: Buffer;
  /** The result of the first read. */
  first: Buffer;
  /** The size of the file's records on the tape. */
  record: number;
  label: string | undefined;
  /** The size of the volume header that the file starts with. */
  header: number;
  /** Whether the head has passed the file's filemark too. */
  ended: boolean;
  /** The reason, if the start could not be read. */
  readError: string | undefined;
}

/** A file whose shape is known. */
interface KnownFile {
  file: number;
  records: number;
  record: number;
}

interface FileEnds {
  first: Buffer;
  last: Buffer;
}

interface DataEnd {
  /** The drive's count of the filemarks before the end, or -1. */
  file: number;
  /** After a power loss, the last file has no filemark. */
  isUnended: boolean;
}

const NOTHING: Buffer = Buffer.alloc(0);
const UNREAD = { bytes: NOTHING, first: NOTHING, label: undefined, header: 0 };
/** The codes of a read that meets damage, or whose buffer does not suit the record or the drive. */
const READ_FAILURES = ['EIO', 'ENOMEM', 'EINVAL', 'EOVERFLOW', 'EBUSY'];

export class MountedTape {
  /** The file that the head is in, if that is known. */
  file: number | undefined;
  /** The drive's status at the open. */
  status!: TapeStatus;
  /** The results of the device's `tapeName` and `tapeId`. */
  name: string | undefined;
  id: string | undefined;
  /** Set by `lookAtBeginning`. */
  beginning: { isBlank: boolean; record: Buffer } | undefined;
  /** The end of the data, once the head has gone there from the start without meeting damage. A write clears it. */
  end: DataEnd | undefined;
  isClosed = false;
  /** Where the last motion has left the head. */
  private head: 'beginning' | 'end' | undefined;
  private queue: Promise<unknown> = Promise.resolve();

  private constructor(readonly device: BulkDevice) {}

  /** The requests that `look` makes before its first await are pipelined with those for the status, name and id. */
  static async on(device: BulkDevice, look?: (tape: MountedTape) => Promise<unknown>): Promise<MountedTape> {
    const tape = new MountedTape(device);
    const learn = async (): Promise<void> => {
      const [status, name, id] = await Promise.all([
        tape.send(() => device.status()),
        tape.send(() => device.tapeName()),
        tape.send(() => device.tapeId()),
      ]);
      Object.assign(tape, { status, name, id });
    };
    await Promise.all([learn(), look?.(tape)]).finally(() => tape.queue);
    return tape;
  }

  /** 0 unless the drive is set to fixed blocks. */
  get blockSize(): number {
    return this.status.blockSize;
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

  health(): Promise<DriveHealth> {
    return this.send(() => this.device.health());
  }

  async rewind(): Promise<void> {
    await this.send(() => this.device.operate('rewind'));
    this.file = 0;
    this.head = 'beginning';
  }

  /**
   * Returns whether the tape is blank, and rewinds. On a blank tape a read just fails: only spacing makes the drive say
   * why.
   */
  async lookAtBeginning(): Promise<boolean> {
    const [, record = NOTHING, , arrival] = await Promise.all([
      this.rewind(),
      this.tryToRead(USUAL_READ_BYTES),
      this.rewind(),
      this.move('fsr', 1),
      this.rewind(),
    ]);
    this.beginning = { isBlank: arrival === 'end', record };
    return this.beginning.isBlank;
  }

  /**
   * Reads the first and the last record of each file, which must come in order, and goes on to the end of the data.
   * Takes one round trip. The result stops short at the first file that has another shape, or cannot be read.
   */
  async readEnds(files: KnownFile[]): Promise<FileEnds[]> {
    const space = (operation: TapeOperation, count: number): Promise<boolean> | true =>
      count <= 0 || this.send(() => tryToMove(this.device, operation, count));
    const readOne = async ({ file, records, record }: KnownFile, index: number): Promise<FileEnds | undefined> => {
      const [isThere, first, isAtLast, last] = await Promise.all([
        space('fsf', file - (files[index - 1]?.file ?? 0)),
        this.tryToRead(record),
        space('fsr', records - 2),
        records > 1 ? this.tryToRead(record) : null,
      ]);
      const end = last === null ? first : last;
      return isThere && isAtLast && first?.length && end?.length ? { first, last: end } : undefined;
    };
    const [, found, end] = await Promise.all([this.rewind(), Promise.all(files.map(readOne)), this.findEnd()]);
    const missed = found.indexOf(undefined);
    this.end = missed < 0 ? end : undefined;
    return found.slice(0, missed < 0 ? undefined : missed).filter((ends) => ends !== undefined);
  }

  /**
   * Goes to where the next file will start. Returns its number as far as the drive knows, or undefined at damage.
   * Rewinding first makes the drive recount the files, and meet any damage wherever the head was left.
   */
  async goToAppend({ rewinds = true } = {}): Promise<number | undefined> {
    if (this.beginning?.isBlank) {
      if (this.head !== 'beginning') await this.rewind();
      return this.noteWriting(0);
    }
    const known = this.head === 'end' ? this.end : undefined;
    const end = known ?? (await Promise.all([rewinds && this.rewind(), this.findEnd()]))[1];
    if (!end) return undefined;
    // The next archive would become part of the last file.
    if (end.isUnended) await this.device.operate('weof');
    return this.noteWriting(end.file >= 0 ? end.file + Number(end.isUnended) : await this.countFiles());
  }

  /** A filemark at the start empties a tape at once. The drive must have been opened with `overwrite`. */
  async empty(): Promise<void> {
    await this.rewind();
    await this.device.operate('weof');
    this.beginning = { isBlank: true, record: NOTHING };
    await this.rewind();
  }

  passedMarks(count: number): void {
    if (this.file !== undefined) this.file += count;
  }

  /** Goes to the start of a file, unless the end of the data or damage comes first. */
  async goToFile(file: number): Promise<MoveResult> {
    if (this.file === undefined || this.file >= file) await this.rewind();
    const ahead = file - (this.file ?? 0);
    const arrival = ahead > 0 ? await this.move('fsf', ahead) : 'there';
    this.file = arrival === 'there' ? file : undefined;
    return arrival;
  }

  /** Like `goToFile`, but one file at a time, so that the count continues after damage. */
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

  async passRecords(count: number): Promise<MoveResult> {
    const arrival = count > 0 ? await this.move('fsr', count) : 'there';
    if (arrival === 'mark') this.passedMarks(1);
    return arrival;
  }

  /** Reads the start of the file at the head. Returns undefined at the end of the data. */
  async readStart(): Promise<FileStart | undefined> {
    const file = this.file ?? 0;
    const mayBeBlank = this.head === 'beginning';
    const { record: first, readError } = await this.readRecord();
    const start = { file, bytes: first, first, record: this.blockSize || first.length, label: undefined, header: 0 };
    if (first.length > 0) return { ...start, ...(await this.readLabel(first)) };
    if (await this.isAtEnd()) return undefined;
    if (readError === undefined) this.passedMarks(1);
    else if (mayBeBlank && (await this.provesBlank())) return undefined;
    return { ...start, ended: readError === undefined, readError };
  }

  /**
   * Yields the start of every file from the head on, and each place that cannot be read or passed. Leaving the loop
   * leaves the head after the last start. A caller that reads on to the filemark must set the start's `ended`. Throws
   * `ERR_STUCK` if the rest of the tape cannot be reached.
   */
  async *starts(): AsyncGenerator<FileStart> {
    let failures = 0;
    while (failures < MAX_FAILURES) {
      const start = await this.readStart();
      if (!start) return;
      yield start;
      if (start.first.length > 0) failures = 0;
      // Damage may have swallowed a filemark, so that a label follows it directly.
      const isFirstError = start.readError !== undefined && failures === 0;
      if (isFirstError) failures++;
      if (isFirstError || start.ended) continue;
      const arrival = await this.passFile();
      if (arrival === 'end') return;
      failures = arrival === 'damage' ? failures + 1 : 0;
      if (arrival === 'damage') yield { ...start, ...UNREAD, readError: 'it is damaged, so the drive cannot pass it' };
    }
    const next = 'clean the drive, or try another';
    throw new TapeError('ERR_STUCK', `the drive cannot get past damage in file ${this.file} of the tape; ${next}`);
  }

  async passFile(): Promise<MoveResult> {
    const arrival = await this.move('fsf', 1);
    if (arrival === 'there') this.passedMarks(1);
    return arrival;
  }

  isAtEnd(): Promise<boolean> {
    return isAtEndOfData(this.device);
  }

  /** Left inside a backup, the head would let a program that opens the drive itself destroy the rest. */
  async park(): Promise<boolean> {
    return this.head === 'end' || this.send(() => tryToReachEnd(this.device));
  }

  close(): Promise<void> {
    this.isClosed = true;
    return this.send(() => this.device.close());
  }

  /** The status distinguishes a failed motion from a lost link, since only a reachable drive returns one. */
  move(operation: TapeOperation, count: number): Promise<MoveResult> {
    const { device } = this;
    this.head = undefined;
    return this.send(async () => {
      const [isThere, ahead] = await Promise.all([
        tryToMove(device, operation, count),
        device.takesCallsAhead ? device.status() : undefined,
      ]);
      if (isThere) return 'there';
      const { flags } = ahead ?? (await device.status());
      if (flags.includes('EOD')) return 'end';
      return operation === 'fsr' && flags.includes('EOF') ? 'mark' : 'damage';
    });
  }

  /** The record is empty at a filemark, at the end of the data, and after a read error. */
  async readRecord(): Promise<{ record: Buffer; readError?: string }> {
    this.head = undefined;
    try {
      return await readAnySize(this.device, this.readSize);
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
      return { record: NOTHING, readError: reasonOf(error) };
    }
  }

  /** Runs calls in the order in which they are made, without waiting for each answer where the device allows that. */
  private send<T>(call: () => Promise<T>): Promise<T> {
    if (this.device.takesCallsAhead) return call();
    const result = this.queue.then(call);
    this.queue = result.catch(() => undefined);
    return result;
  }

  private tryToRead(size: number): Promise<Buffer | undefined> {
    return this.send(() => this.device.read(size).catch(orUndefinedOn(...READ_FAILURES)));
  }

  private async findEnd(): Promise<DataEnd | undefined> {
    const [arrival, back, again, { fileNumber }] = await Promise.all([
      this.move('eod', 1),
      this.move('bsr', 1),
      this.move('eod', 1),
      this.send(() => this.device.status()),
    ]);
    this.file = undefined;
    this.head = again === 'damage' ? undefined : 'end';
    return arrival === 'damage' || again === 'damage' ? undefined : { file: fileNumber, isUnended: back === 'there' };
  }

  private async countFiles(): Promise<number> {
    await this.rewind();
    let files = 0;
    while ((await this.passFile()) === 'there') files++;
    await this.device.operate('eod');
    return files;
  }

  /** A writer keeps the head at the end of the data. */
  private noteWriting(file: number): number {
    Object.assign(this, { file: undefined, head: 'end', beginning: undefined, end: undefined });
    return file;
  }

  /** Call after a failed first read. Unless the tape is blank, the head ends where that read had left it. */
  private async provesBlank(): Promise<boolean> {
    if (await this.lookAtBeginning()) return true;
    await this.readRecord();
    return false;
  }

  /** With records of one block, a label takes several. */
  private async readLabel(first: Buffer): Promise<Omit<FileStart, 'file' | 'first' | 'record'>> {
    const records = [first];
    let ended = false;
    let readError: string | undefined;
    const peek = async (size: number): Promise<Buffer> => {
      while (first.length >= BLOCK && totalBytes(records) < size && !ended && readError === undefined) {
        const next = await this.readRecord();
        records.push(next.record);
        readError = next.readError;
        ended = next.record.length === 0 && readError === undefined;
      }
      return Buffer.concat(records, Math.min(size, totalBytes(records)));
    };
    const header = await decodeVolumeHeader(peek).catch(orUndefinedOn('ERR_DAMAGED'));
    if (ended) this.passedMarks(1);
    return {
      bytes: Buffer.concat(records),
      label: fullLabelOf(header, first),
      header: header?.length ?? 0,
      ended,
      readError,
    };
  }
}
