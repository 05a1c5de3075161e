import { framedSize } from '../virtual/simh.js';
import type { Place } from '../virtual/tape-index.js';
import { gapBehind } from './manifest.js';
import { OpenPiece, type LoadedPiece, type PiecePool } from './piece.js';
import { withMarks, type Span, type StretchTree } from './stretch-tree.js';
import type { TapeHold } from './tape-claim.js';
import type { TapeObjects } from './tape-objects.js';
import { Uploads } from './uploads.js';

/** Changes the end of a tape. Nobody else sees any of it until a commit or a checkpoint. */
export class TapeWriter {
  private open: OpenPiece | undefined;
  /** With `checkpointed`, the manifest has a filemark that the tape has not yet been given. */
  private progress: 'committed' | 'changed' | 'checkpointed' = 'committed';
  private readonly uploads: Uploads;

  constructor(
    private readonly hold: TapeHold,
    private readonly tree: StretchTree,
    private readonly pool: PiecePool,
    objects: TapeObjects,
  ) {
    this.uploads = new Uploads(objects, hold.epoch);
  }

  /** With the records that are not yet in the tree. */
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
      if (this.open && !this.open.hasRoomFor(record)) this.seal();
      if (!this.open) await this.uploads.room();
      this.append(record);
    }
    this.uploads.throwIfFailed();
  }

  addMarks(count: number): void {
    this.progress = 'changed';
    this.seal();
    this.tree.addMarks(count);
  }

  /** Keeps the first `items` of the span. A cut between two of its records needs its piece, to send their start anew. */
  cut({ stretch, before }: Span, items: number, piece: LoadedPiece | undefined): void {
    this.progress = 'changed';
    const keepsPiece = items > 0 && items >= stretch.records;
    const kept = keepsPiece ? [...before, { ...stretch, marks: items - stretch.records }] : before;
    this.tree.cutTo(kept);
    this.hold.willDrop(gapBehind(kept, this.uploads.nextName));
    for (let record = 0; piece && record < items; record++) this.append(piece.record(record));
  }

  async commit(): Promise<void> {
    if (this.isCommitted) return;
    await this.sendAll();
    await this.hold.commit(this.tree.contents);
    this.progress = 'committed';
  }

  /** Commits with a filemark behind the last record. If we die, the next archive then does not join this one. */
  async checkpoint(): Promise<void> {
    if (!this.hasChanges) return;
    await this.sendAll();
    const { contents } = this.tree;
    const isFileOpen = contents.stretches.at(-1)?.marks === 0;
    await this.hold.commit(isFileOpen ? withMarks(contents, 1) : contents);
    this.progress = 'checkpointed';
  }

  stop(): Promise<void> {
    return this.uploads.stop();
  }

  private append(record: Uint8Array): void {
    this.open ??= new OpenPiece(this.pool.take(framedSize(record.length)));
    this.open.add(record);
  }

  private async sendAll(): Promise<void> {
    this.seal();
    await this.uploads.drain();
  }

  private seal(): void {
    if (!this.open) return;
    const { memory, length, records, bytes } = this.open;
    this.open = undefined;
    this.tree.foldIntoPages((page) => this.uploads.start(page));
    const object = this.uploads.start(memory.subarray(0, length), () => this.pool.giveBack(memory));
    this.tree.addPiece({ level: 0, object, records, marks: 0, bytes, framedBytes: length });
  }
}
