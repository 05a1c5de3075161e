import { MIB } from '../../shared/text/sizes.js';
import { framedSize } from '../virtual/simh.js';
import type { Place } from '../virtual/tape-index.js';
import { objectName, rangeAfter, rangeFrom } from './manifest.js';
import { OpenPiece, type LoadedPiece, type PiecePool } from './piece.js';
import { StretchTree, withMarks, type Span } from './stretch-tree.js';
import type { TapeAccess } from './tape-lease.js';
import type { TapeObjects } from './tape-objects.js';
import { Uploads } from './uploads.js';

/** Records of this length are not worth sending a second time, to join them with others. */
const LONG_ENOUGH_ALONE = MIB;

/** How far an open piece has been filled. */
type Fill = Pick<OpenPiece, 'length' | 'records' | 'bytes'>;

const EMPTY: Fill = { length: 0, records: 0, bytes: 0 };

/** Changes the end of a tape. Nobody else sees any of it until a commit or a checkpoint. */
export class TapeWriter {
  private open: OpenPiece | undefined;
  /** With `checkpointed`, the manifest has a filemark that the tape has not yet been given. */
  private progress: 'committed' | 'changed' | 'checkpointed' = 'committed';
  private readonly uploads: Uploads;
  /** The tape as it has been committed, with short pieces that stand in for the start of the open one. */
  private standIns: { tree: StretchTree; upTo: Fill } | undefined;

  constructor(
    private readonly access: TapeAccess,
    private readonly tree: StretchTree,
    private readonly pool: PiecePool,
    private readonly objects: TapeObjects,
  ) {
    this.uploads = new Uploads(objects, access.epoch);
  }

  /** The end of the data, including the records that are not yet in the tree. */
  get end(): Place {
    const { item, file, bytes, offset } = this.tree.end;
    const { open } = this;
    if (!open) return this.tree.end;
    return { item: item + open.records, file, bytes: bytes + open.bytes, offset: offset + open.length };
  }

  get isCommitted(): boolean {
    return this.progress === 'committed';
  }

  /** Whether something has been written that could not yet be read back. */
  get hasChanges(): boolean {
    return this.progress === 'changed';
  }

  async addRecords(records: Uint8Array[]): Promise<void> {
    this.progress = 'changed';
    for (const record of records) {
      if (this.open && !this.open.hasRoomFor(record)) this.closePiece();
      if (!this.open) await this.uploads.room();
      this.append(record);
    }
    this.uploads.throwIfFailed();
  }

  addMarks(count: number): void {
    this.progress = 'changed';
    this.closePiece();
    this.tree.addMarks(count);
  }

  /** Keeps the first `items` of the span. A cut between two records needs the piece, to upload its start again. */
  cut({ stretch, before }: Span, items: number, piece: LoadedPiece | undefined): void {
    this.progress = 'changed';
    const keepsPiece = items > 0 && items >= stretch.records;
    const kept = keepsPiece ? [...before, { ...stretch, marks: items - stretch.records }] : before;
    this.tree.cutTo(kept);
    const dropped = rangeAfter(kept, this.uploads.nextName);
    // A page that cannot be read hides the names of its pieces, which are older than it.
    const first = !keepsPiece && stretch.level === 0 ? stretch.object : undefined;
    this.access.willDrop(first ? rangeFrom(first.name, dropped) : dropped);
    for (let record = 0; piece && record < items; record++) this.append(piece.record(record));
  }

  async commit(): Promise<void> {
    if (this.isCommitted) return;
    this.closePiece();
    await this.uploads.drain();
    await this.access.commit(this.tree.contents);
    this.progress = 'committed';
  }

  /** Commits with a filemark behind the last record. If we die, the next archive then does not join this one. */
  async checkpoint(): Promise<void> {
    if (!this.hasChanges) return;
    this.closePiece();
    await this.commitClosed(this.tree);
    this.progress = 'checkpointed';
  }

  /**
   * A checkpoint for a client that waits for each record. The new records go as a short piece, and stay in the open
   * one too. The full piece later replaces the short ones, or the tape would keep an object for each record.
   */
  async commitOpenPiece(): Promise<void> {
    const { open } = this;
    const from = this.standIns?.upTo ?? EMPTY;
    if (!open || open.length - from.length >= LONG_ENOUGH_ALONE) return this.checkpoint();
    const tree = this.standIns?.tree ?? new StretchTree(this.tree.contents, this.objects);
    this.standIns = { tree, upTo: { length: open.length, records: open.records, bytes: open.bytes } };
    this.send(open, from, tree);
    await this.commitClosed(tree);
  }

  stop(): Promise<void> {
    return this.uploads.stop();
  }

  private append(record: Uint8Array): void {
    this.open ??= new OpenPiece(this.pool.take(framedSize(record.length)));
    this.open.add(record);
  }

  private async commitClosed({ contents }: StretchTree): Promise<void> {
    await this.uploads.drain();
    const isFileOpen = contents.stretches.at(-1)?.marks === 0;
    await this.access.commit(isFileOpen ? withMarks(contents, 1) : contents);
  }

  private closePiece(): void {
    const { open } = this;
    if (!open) return;
    if (this.standIns) {
      const unused = rangeAfter(this.tree.contents.stretches, this.uploads.nextName);
      this.access.willDrop(rangeFrom(objectName(this.access.epoch, 1), unused));
    }
    this.standIns = undefined;
    this.open = undefined;
    this.send(open, EMPTY, this.tree, () => this.pool.release(open.memory));
  }

  /** Starts to upload what the open piece has behind `from`, and adds that to the tree. */
  private send(
    { memory, length, records, bytes }: OpenPiece,
    from: Fill,
    tree: StretchTree,
    onDone?: () => void,
  ): void {
    tree.foldIntoPages((page) => this.uploads.start(page));
    const object = this.uploads.start(memory.subarray(from.length, length), onDone);
    const counts = { records: records - from.records, bytes: bytes - from.bytes, framedBytes: object.length };
    tree.addPiece({ level: 0, object, marks: 0, ...counts });
  }
}
