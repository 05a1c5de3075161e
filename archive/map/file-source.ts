// The bytes of one tape file, read on from its start. It keeps count, so that the map can go on from wherever it stops.
import { RecordReader } from '../../client/record-reader.js';
import { tryToMove } from '../../shared/device/motion.js';
import { hasCode, reasonOf, throwIfAborted } from '../../shared/system/errors.js';
import type { FileStart, MountedTape } from '../drive/mounted-tape.js';

const NOTHING: Buffer = Buffer.alloc(0);

export class FileSource {
  /** The bytes that the head has passed. */
  bytes: number;
  /** The file's records that the head has passed. */
  records: number;
  /** Whether the head has passed the filemark. */
  isMarked: boolean;
  /** Why the bytes have ended before the file did. */
  readError: string | undefined;
  private start: Buffer;
  private hasEnded: boolean;
  private reading: Promise<Buffer> = Promise.resolve(NOTHING);
  private readonly reader: RecordReader;

  /** The head must stand behind `start`, which is `records` records. */
  constructor(
    private readonly tape: MountedTape,
    start: FileStart,
    records: number,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.start = start.bytes;
    this.bytes = start.bytes.length;
    this.records = records;
    this.isMarked = start.ended;
    this.readError = start.readError;
    this.hasEnded = start.ended || start.readError !== undefined;
    this.reader = new RecordReader(tape.device, { recordSize: tape.blockSize === 0 ? undefined : tape.readSize });
  }

  /** Returns an empty buffer at the end, and at a record that cannot be read. */
  read(): Promise<Buffer> {
    this.reading = this.reading.then(() => this.readNext());
    return this.reading;
  }

  /** Frees the drive. Rejects if a read has, since a decompressor may have taken that for the end of its input. */
  async stop(): Promise<void> {
    this.hasEnded = true;
    await this.reading.finally(() => this.reader.stop());
  }

  private async readNext(): Promise<Buffer> {
    throwIfAborted(this.signal);
    const { start, tape } = this;
    this.start = NOTHING;
    if (start.length > 0 || this.hasEnded) return start;
    const record = this.reader.take() ?? (await this.fetch());
    this.bytes += record.length;
    this.records += tape.blockSize === 0 ? Math.sign(record.length) : record.length / tape.blockSize;
    return record;
  }

  private async fetch(): Promise<Buffer> {
    try {
      const record = await this.reader.read();
      if (record.length > 0) return record;
      this.isMarked = !(await this.tape.isAtEnd());
      if (this.isMarked) this.tape.passedMarks(1);
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
      if (!(await this.failedAtEnd())) this.readError = reasonOf(error);
    }
    this.hasEnded = true;
    return NOTHING;
  }

  /**
   * Where the last file has no filemark, a read at the end of the data fails as it does at damage. The record before
   * the head tells them apart. Damage is left in front of the head, so that spacing meets it as it does without a
   * list, and the files get the same numbers.
   */
  private async failedAtEnd(): Promise<boolean> {
    const { tape } = this;
    if (await tape.isAtEnd()) return true;
    if (!(await tryToMove(tape.device, 'bsr'))) return false;
    const { readError } = await tape.readRecord();
    if (readError !== undefined) {
      await tryToMove(tape.device, 'bsr');
      return false;
    }
    const arrival = await tape.passRecords(1);
    if (arrival === 'end') return true;
    // The drive has read the record at the second try.
    this.records += arrival === 'there' ? 2 : 1;
    this.isMarked = arrival === 'mark';
    return false;
  }
}
