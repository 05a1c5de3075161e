import { hasCode } from '../../shared/system/errors.js';
import type { ObjectRef } from './manifest.js';
import { BYTES_IN_FLIGHT, LoadedPiece, memoryFor, PIECE_BYTES, type PiecePool } from './piece.js';
import type { Span, StretchTree } from './stretch-tree.js';
import type { TapeObjects } from './tape-objects.js';

/** Read-ahead grows by this much with each piece that is read in order, so restoring one file fetches little. */
const AHEAD_STEP_BYTES = 3 * PIECE_BYTES;

interface Download {
  piece: Promise<LoadedPiece>;
  /** Cancels the download, and frees its memory. */
  drop(): void;
}

/** Keeps the piece under the head, and fetches those that follow while it is being read. */
export class PieceReader {
  private readonly downloads = new Map<string, Download>();
  private current: Span | undefined;
  private aheadBytes = 0;

  constructor(
    private readonly tree: StretchTree,
    private readonly objects: TapeObjects,
    private readonly pool: PiecePool,
  ) {}

  /** The piece is valid until the next call. Rejects with `EIO` only if it is damaged or missing. */
  async load(span: Span): Promise<LoadedPiece> {
    const object = span.stretch.object!;
    if (this.current?.stretch.object?.name !== object.name) await this.arriveAt(span);
    try {
      return await this.download(object).piece;
    } catch (error) {
      // After an outage, the next read asks the bucket again.
      if (!hasCode(error, 'EIO')) this.clear();
      throw error;
    }
  }

  clear(): void {
    this.keepOnly([]);
    this.current = undefined;
  }

  private async arriveAt(span: Span): Promise<void> {
    const isInOrder = this.current?.end.item === span.start.item;
    this.aheadBytes = isInOrder ? Math.min(this.aheadBytes + AHEAD_STEP_BYTES, BYTES_IN_FLIGHT) : 0;
    this.current = span;
    const wanted = [span.stretch.object!, ...(await this.objectsAhead(span))];
    this.keepOnly(wanted);
    for (const object of wanted) this.download(object);
  }

  private async objectsAhead(from: Span): Promise<ObjectRef[]> {
    const ahead: ObjectRef[] = [];
    let { end } = from;
    for (let bytes = 0; bytes < this.aheadBytes && end.item < this.tree.end.item;) {
      // A failure is reported when the head gets there.
      const span = await this.tree.find('item', end.item).catch(() => undefined);
      if (!span || span.damage) break;
      const { object } = span.stretch;
      if (object) ahead.push(object);
      bytes += memoryFor(object?.length ?? 0);
      end = span.end;
    }
    return ahead;
  }

  private keepOnly(objects: ObjectRef[]): void {
    for (const [name, download] of this.downloads) {
      if (objects.some((object) => object.name === name)) continue;
      this.downloads.delete(name);
      download.drop();
    }
  }

  private download(object: ObjectRef): Download {
    const download = this.downloads.get(object.name) ?? this.startDownload(object);
    this.downloads.set(object.name, download);
    return download;
  }

  private startDownload(object: ObjectRef): Download {
    const stopping = new AbortController();
    const memory = this.pool.take(object.length);
    const data = memory.subarray(0, object.length);
    const piece = this.objects.fetch(object, data, stopping.signal).then(() => new LoadedPiece(data));
    let hasEnded = false;
    const ended = piece
      .catch(() => undefined)
      .then(() => {
        hasEnded = true;
      });
    const drop = (): void => {
      stopping.abort();
      if (hasEnded) this.pool.release(memory);
      else void ended.then(() => this.pool.release(memory));
    };
    return { piece, drop };
  }
}
