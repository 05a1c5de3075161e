import type { LastWrite } from '../../shared/device/changer.js';
import type { WriteOutcome } from '../../shared/device/device.js';
import type { Allocate } from '../../shared/system/buffers.js';
import { hasCode, TapeError, toTapeError } from '../../shared/system/errors.js';
import { noteShortLived } from '../../shared/system/young-garbage.js';
import { isAtEnd, type NextItem, type Medium, type DamagedItem, type Point } from '../virtual/medium.js';
import { START } from '../virtual/tape-index.js';
import type { TapeSettings } from '../virtual/tape-settings.js';
import type { TapeCaller } from '../virtual/tape-store.js';
import { PieceReader } from './piece-reader.js';
import { PiecePool, type LoadedPiece } from './piece.js';
import { StretchTree, type Span } from './stretch-tree.js';
import type { TapeAccess } from './tape-lease.js';
import type { TapeObjects } from './tape-objects.js';
import { TapeWriter } from './tape-writer.js';

const EACH_RECORD_WAITS =
  'each record waits until the bucket has it, as this program could not be told of a later loss; ' +
  'for speed, use "tapewire run" or "tapewire tar", or larger records';

/** Copies the records into one buffer, since the memory of their piece is soon reused. */
function copiesOf(records: Buffer[], bytes: number, allocate: Allocate | undefined): Buffer[] {
  const memory = allocate?.(bytes) ?? Buffer.allocUnsafe(bytes);
  if (!allocate) noteShortLived(bytes);
  let filled = 0;
  return records.map((record) => {
    const start = filled;
    filled += record.copy(memory, start);
    return memory.subarray(start, filled);
  });
}

/** The medium of a tape in a bucket: a manifest, and pieces that contain the records. */
export class BucketTape implements Medium {
  failure: TapeError | undefined;
  /** Filemarks are in the index and not in the pieces, so damage never hides one. */
  readonly damagedItems: DamagedItem[] = [];
  private readonly tree: StretchTree;
  private readonly reader: PieceReader;
  private readonly writer: TapeWriter;
  /** While records are written, the head follows the end of the data. */
  private point: Point | 'end' = START;
  private lastSpan: Span | undefined;
  /** An outage that `readRun` has met. The plain read that follows reports it. */
  private unreportedOutage: TapeError | undefined;
  private hasReportedWaiting = false;
  private readonly signal: AbortSignal | undefined;
  private readonly onNotice: TapeCaller['onNotice'];
  private readonly endDownloads = (): void => this.reader.clear();

  constructor(
    readonly lockKey: string,
    private readonly access: TapeAccess,
    objects: TapeObjects,
    { signal, onNotice }: TapeCaller,
  ) {
    this.signal = signal;
    this.onNotice = onNotice;
    const pool = new PiecePool();
    this.tree = new StretchTree(access.manifest, objects);
    this.reader = new PieceReader(this.tree, objects, pool);
    this.writer = new TapeWriter(access, this.tree, pool, objects);
    signal?.addEventListener('abort', this.endDownloads);
  }

  get settings(): TapeSettings {
    return this.access.manifest.settings;
  }

  get lastWrite(): LastWrite | undefined {
    return this.access.comingWrite ?? this.settings.lastWrite;
  }

  get head(): Point {
    return this.point === 'end' ? this.end : this.point;
  }

  get end(): Point {
    return this.writer.end;
  }

  get size(): number {
    return this.writer.end.offset;
  }

  async endOfFile(file: number): Promise<number> {
    await this.prepareToRead();
    if (file >= this.end.file) return this.end.item;
    const { stretch, start, damage } = await this.tree.find('file', file);
    if (damage) throw await this.confirmed(damage);
    return start.item + stretch.records + file - start.file;
  }

  async moveTo(item: number): Promise<void> {
    await this.prepareToRead();
    this.unreportedOutage = undefined;
    this.point = await this.pointOf(item);
  }

  async bytesBeforeHead(): Promise<number> {
    if (isAtEnd(this)) return this.writer.end.bytes;
    const { span, items, piece } = await this.cutAtHead();
    if (piece) return span.start.bytes + piece.bytesBefore(items);
    return items === 0 ? span.start.bytes : span.end.bytes;
  }

  async peek(): Promise<NextItem> {
    const outage = this.unreportedOutage;
    this.unreportedOutage = undefined;
    if (outage) throw outage;
    await this.prepareToRead();
    if (isAtEnd(this)) return { kind: 'end' };
    const { item, file } = this.head;
    const span = await this.spanOf(item);
    if (span.damage) return this.unreadable(span.damage, span.end);
    const number = item - span.start.item;
    if (number >= span.stretch.records) return { kind: 'mark', pass: this.passTo({ item: item + 1, file: file + 1 }) };
    try {
      const record = (await this.reader.load(span)).record(number);
      const read = async (): Promise<Buffer> => copiesOf([record], record.length, undefined)[0]!;
      return { kind: 'record', length: record.length, read, pass: this.passTo({ item: item + 1, file }) };
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
      return this.unreadable(error as TapeError, { item: span.start.item + span.stretch.records, file });
    }
  }

  async readRun(maxLength: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    if (this.unreportedOutage || isAtEnd(this)) return [];
    try {
      return await this.readFromPiece(maxLength, budget, allocate);
    } catch (error) {
      if (!hasCode(error, 'EIO')) this.unreportedOutage = toTapeError(error);
      return [];
    }
  }

  async writeRecords(records: Uint8Array[]): Promise<WriteOutcome> {
    await this.discardRest();
    await this.mustSucceed(async () => {
      await this.access.confirm();
      await this.writer.addRecords(records);
    });
    return { stored: records.length };
  }

  async writeMarks(count: number): Promise<void> {
    if (count > 0) {
      await this.discardRest();
      this.writer.addMarks(count);
      this.lastSpan = undefined;
    }
    await this.sync();
  }

  async discardRest(): Promise<void> {
    if (this.failure) throw this.failure;
    if (!isAtEnd(this)) {
      const { span, items, piece } = await this.cutAtHead();
      this.writer.cut(span, items, piece);
      this.reader.clear();
      this.lastSpan = undefined;
    }
    this.point = 'end';
  }

  /** A bucket is never full as a tape is. A refused piece is an error, not an end of tape. */
  freeRoom(): number {
    return this.failure ? 0 : Number.MAX_SAFE_INTEGER;
  }

  saveSettings(settings: TapeSettings): Promise<void> {
    return this.access.commit({ settings });
  }

  async noteWrite(note: LastWrite): Promise<void> {
    this.access.comingWrite = note;
  }

  /** Records that are not in the bucket die with this process, so a confirmation always waits for a commit. */
  confirmWrites({ sync }: { sync: boolean }): Promise<void> {
    if (!sync && !this.hasReportedWaiting) this.onNotice?.(EACH_RECORD_WAITS);
    this.hasReportedWaiting = true;
    return this.mustSucceed(() => this.writer.commitOpenPiece());
  }

  async sync(): Promise<void> {
    if (this.writer.isCommitted && !this.failure) return this.access.confirm();
    await this.mustSucceed(() => this.writer.commit());
  }

  async close(): Promise<void> {
    this.signal?.removeEventListener('abort', this.endDownloads);
    this.endDownloads();
    try {
      await this.mustSucceed(() => this.writer.commit());
    } catch (error) {
      await this.writer.stop();
      await this.access.abandon();
      throw error;
    }
    await this.access.release();
  }

  /** Uploads the new records first, since they too are read back from the bucket. */
  private async prepareToRead(): Promise<void> {
    if (this.writer.hasChanges) await this.mustSucceed(() => this.writer.checkpoint());
    await this.access.confirm();
  }

  private async spanOf(item: number): Promise<Span> {
    const last = this.lastSpan;
    if (last && last.start.item <= item && item < last.end.item) return last;
    this.lastSpan = await this.tree.find('item', item);
    return this.lastSpan;
  }

  private async pointOf(item: number): Promise<Point> {
    if (item >= this.end.item) return this.end;
    if (item === 0) return START;
    const { stretch, start, damage } = await this.spanOf(item);
    if (damage && item > start.item) throw await this.confirmed(damage);
    return { item, file: start.file + Math.max(0, item - start.item - stretch.records) };
  }

  private passTo(point: Point): () => void {
    return () => {
      this.point = point;
    };
  }

  private async unreadable(error: TapeError, behind: Point): Promise<NextItem> {
    return { kind: 'unreadable', error: await this.confirmed(error), pass: this.passTo(behind) };
  }

  /** If the lease is lost, an object is missing because the tape has been overwritten, and that is the error. */
  private async confirmed(damage: TapeError): Promise<TapeError> {
    await this.access.renew();
    return damage;
  }

  private async readFromPiece(maxLength: number, budget: number, allocate?: Allocate): Promise<Buffer[]> {
    await this.prepareToRead();
    const { item, file } = this.head;
    const span = await this.spanOf(item);
    const first = item - span.start.item;
    if (span.damage || first >= span.stretch.records) return [];
    const piece = await this.reader.load(span);
    const records: Buffer[] = [];
    let bytes = 0;
    for (let number = first; number < span.stretch.records && bytes < budget; number++) {
      const record = piece.record(number);
      if (record.length > maxLength) break;
      records.push(record);
      bytes += record.length;
    }
    if (records.length === 0) return [];
    this.point = { item: item + records.length, file };
    return copiesOf(records, bytes, allocate);
  }

  /** Returns where the head divides its span. The piece is loaded only if the head is between two of its records. */
  private async cutAtHead(): Promise<{ span: Span; items: number; piece: LoadedPiece | undefined }> {
    const span = await this.spanOf(this.head.item);
    const items = this.head.item - span.start.item;
    const dividesPiece = items > 0 && items < span.stretch.records;
    return { span, items, piece: dividesPiece ? await this.reader.load(span) : undefined };
  }

  /** Records have been answered that may now be lost, so no later write, filemark or close may succeed. */
  private async mustSucceed(work: () => Promise<void>): Promise<void> {
    if (this.failure) throw this.failure;
    try {
      await work();
    } catch (error) {
      this.failure = new TapeError('EIO', `the archive was not stored: ${toTapeError(error).reason}`);
      throw this.failure;
    }
  }
}
