// Reads one volume forwards, spacing over what is not wanted, and finds its place again behind damage.
import type { Reporter } from '../reporter.js';
import { BLOCK } from '../tar/block.js';
import { offsetOfTag, tagOfHeader } from '../tar/member-sums.js';
import { RecordReader } from '../../client/record-reader.js';
import { MAX_FAILURES } from '../../shared/device/motion.js';
import { hasCode } from '../../shared/system/errors.js';
import { KIB, MIB, type Size } from '../../shared/text/sizes.js';
import type { FileStart, MountedTape } from './mounted-tape.js';

/** The window stays small until this much has been read in a row, so that one small file costs little. */
const STREAMING_AFTER_BYTES = 2 * MIB;
const SMALL_WINDOW = 256 * KIB;
/** A smaller gap is read, as that is quicker than stopping the tape. */
const WORTH_SPACING = 512 * KIB;

/** The most data that one damaged place is assumed to swallow. */
const MAX_GAP = 64 * 1024 * MIB;

/** Without `tell`, the head is taken to stand still after this many failed reads in a row. */
const BLIND_TRIES = 16;

const NOTHING: Buffer = Buffer.alloc(0);

interface CursorOptions {
  header: number;
  /** The offsets in the archive of the volume's first byte behind the header, and of its end, if that is known. */
  start: number;
  end: number;
  /** The size of the volume's records on the tape. */
  record: number;
  /** Without tags, nothing on the tape shows how much data damage has swallowed. */
  hasTags: boolean;
  window: Size | undefined;
}

/** All offsets are those of the archive, so the volume's header lies before `start`. */
export class VolumeCursor {
  /** The bytes that were read last, and their offset. */
  chunk: Buffer;
  chunkAt: number;
  /** Whether the filemark, or the end of the data, has been met. */
  ended: boolean;
  /** Whether anything could not be read. */
  hasMetDamage: boolean;
  /** Ends the volume at damage, rather than reading on into what may be the next file. */
  stopsAtDamage = false;
  /** Also returns the records between damage and the next tag. Each failed read then counts as one record. */
  guessesPlaces = false;
  /** Returns a record's offset, given the one that follows from the records before it. */
  correctPlace = (_record: Buffer, assumed: number): number => assumed;
  private unreadRecords = 0;
  /** Set from damage until a tag shows where the head is. */
  private isPositionUnknown = false;
  private reader: RecordReader | undefined;
  private hasSmallWindow = false;
  private readInARow = 0;
  /** Where the head stood after the last read that failed. */
  private failedAt: number | undefined;

  constructor(
    private readonly tape: MountedTape,
    first: FileStart,
    readonly options: CursorOptions,
    private readonly reporter: Reporter,
  ) {
    this.chunk = first.bytes;
    this.chunkAt = options.start - options.header;
    this.ended = first.ended;
    this.hasMetDamage = first.readError !== undefined;
    reporter.countTransfer(first.bytes.length, 1);
    if (this.hasMetDamage) this.isPositionUnknown = true;
  }

  get chunkEnd(): number {
    return this.chunkAt + this.chunk.length;
  }

  /**
   * Returns the bytes from `offset` to the end of their chunk, or undefined if they are unreadable or already passed.
   */
  async bytesAt(offset: number): Promise<Buffer | undefined> {
    while (offset >= this.chunkEnd) {
      if (this.isWorthSpacing(offset - this.chunkEnd)) await this.spaceTowards(offset);
      if (!(await this.advance())) return undefined;
    }
    return offset < this.chunkAt ? undefined : this.chunk.subarray(offset - this.chunkAt);
  }

  /** Takes the next chunk that can be read and placed. Returns false at the end of the volume. */
  async advance(): Promise<boolean> {
    let failures = 0;
    while (!this.ended && failures < MAX_FAILURES) {
      if (this.isPositionUnknown && this.stopsAtDamage) return false;
      this.reporter.checkSignal();
      const record = this.reader?.take() ?? (await this.fetch());
      failures = record ? 0 : failures + 1;
      if (!record && !this.ended) await this.passRecordIfStuck(failures);
      if (!record?.length) continue;
      this.reporter.countTransfer(record.length, 1);
      this.readInARow += record.length;
      const at = this.isPositionUnknown ? this.findPlaceOf(record) : this.correctPlace(record, this.chunkEnd);
      if (at === undefined) continue;
      this.isPositionUnknown = false;
      this.unreadRecords = 0;
      this.chunk = record;
      this.chunkAt = at;
      return true;
    }
    this.ended = true;
    return false;
  }

  /** Yields the volume's bytes from `offset` on, with zeros for what cannot be read. */
  async *bytesFrom(offset: number): AsyncGenerator<Buffer, undefined> {
    let reached = offset;
    do {
      while (reached < this.chunkEnd) {
        const gap = this.chunkAt - reached;
        const bytes = gap > 0 ? Buffer.alloc(Math.min(gap, MIB)) : this.chunk.subarray(-gap);
        reached += bytes.length;
        yield bytes;
      }
    } while (await this.advance());
  }

  /** Frees the drive for other calls. */
  async stop(): Promise<void> {
    const { reader } = this;
    this.reader = undefined;
    await reader?.stop();
  }

  private get isStreaming(): boolean {
    return this.readInARow >= STREAMING_AFTER_BYTES;
  }

  private isWorthSpacing(gap: number): boolean {
    // Without tags, damage that is spaced over leaves no way to find the place again.
    if (this.isPositionUnknown || this.ended || !this.options.hasTags) return false;
    const fetchedAhead = this.isStreaming ? (this.reader?.window ?? 0) : 0;
    return gap >= Math.max(WORTH_SPACING, this.options.record) + fetchedAhead;
  }

  private async spaceTowards(offset: number): Promise<void> {
    const { record } = this.options;
    const count = Math.floor((offset - this.chunkEnd) / record);
    await this.stop();
    const arrival = await this.tape.passRecords(count);
    this.readInARow = 0;
    this.chunkAt = arrival === 'there' ? this.chunkEnd + count * record : this.chunkEnd;
    this.chunk = NOTHING;
    if (arrival === 'damage') this.noteDamage();
    else if (arrival !== 'there') this.ended = true;
  }

  /** Some drives stay in front of a record that they cannot read, and can still space over it. */
  private async passRecordIfStuck(failures: number): Promise<void> {
    const position = await this.tape.device.tell().catch(() => undefined);
    const isStuck = position === undefined ? failures % BLIND_TRIES === 0 : position === this.failedAt;
    if (position === undefined || position !== this.failedAt) this.unreadRecords++;
    this.failedAt = position;
    if (!isStuck) return;
    await this.stop();
    const arrival = await this.tape.passRecords(1);
    this.ended = arrival === 'mark' || arrival === 'end';
  }

  private noteDamage(): void {
    this.hasMetDamage = true;
    this.isPositionUnknown = true;
  }

  /** Returns the next record: undefined after a failure, and empty at the end. */
  private async fetch(): Promise<Buffer | undefined> {
    try {
      const record = await (await this.suitableReader()).read();
      this.ended = record.length === 0;
      if (this.ended) this.tape.passedMarks(1);
      return record;
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
    }
    this.ended = await this.tape.isAtEnd();
    if (!this.ended) this.noteDamage();
    return undefined;
  }

  private async suitableReader(): Promise<RecordReader> {
    const { tape, options } = this;
    const wantsSmallWindow = !this.isStreaming;
    if (this.reader && this.hasSmallWindow === wantsSmallWindow) return this.reader;
    await this.stop();
    this.hasSmallWindow = wantsSmallWindow;
    const window = wantsSmallWindow ? SMALL_WINDOW : options.window;
    this.reader = new RecordReader(tape.device, { window, recordSize: tape.blockSize ? tape.readSize : undefined });
    return this.reader;
  }

  /** Returns the offset of a record that was read after damage, if a tag in it shows that. */
  private findPlaceOf(bytes: Buffer): number | undefined {
    const { record, start, header, end, hasTags } = this.options;
    // Most damage is one record. If it was more, the archive's checksum is wrong either way.
    if (!hasTags) return this.chunkEnd + (record || bytes.length);
    for (let at = 0; at < bytes.length; at += BLOCK) {
      const tag = tagOfHeader(bytes.subarray(at, at + BLOCK));
      if (!tag) continue;
      const offset = offsetOfTag(tag, this.chunkEnd + at) - at;
      // A file may itself contain a backup, whose tags fit here only by chance.
      const startsRecord = (offset - start + header) % (record || bytes.length) === 0;
      if (startsRecord && offset < Math.min(end, this.chunkEnd + MAX_GAP)) return offset;
    }
    return this.guessesPlaces ? this.chunkEnd + Math.max(1, this.unreadRecords) * (record || bytes.length) : undefined;
  }
}
