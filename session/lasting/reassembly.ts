import { MOST_AHEAD } from '../../protocol/frames.js';
import { foreignBytes } from '../../protocol/headed-data.js';
import { noteShortLived } from '../../shared/system/young-garbage.js';

/** Enough for all that may be ahead, even if each packet arrives alone. */
const MOST_PIECES = 100_000;

interface Piece {
  position: number;
  bytes: Buffer;
}

const endOf = ({ position, bytes }: Piece): number => position + bytes.length;

/** Puts a stream together from pieces that come in any order, and perhaps twice. */
export class Reassembly {
  /** How much of the stream has been passed on. */
  received = 0;
  /** The fragments that lie beyond a gap, in order and without overlap. */
  private early: Piece[] = [];

  /** Fragments that come early are copied, unless `mayKeepChunks` is set. */
  constructor(
    private readonly passOn: (bytes: Buffer) => void,
    private readonly mayKeepChunks: boolean,
  ) {}

  add(position: number, bytes: Buffer): void {
    if (position > this.received) return this.keep({ position, bytes });
    this.passOnWhatIsNew({ position, bytes });
    for (let next = this.early[0]; next && next.position <= this.received; next = this.early[0]) {
      this.early.shift();
      this.passOnWhatIsNew(next);
    }
  }

  forgetEarly(): void {
    this.early = [];
  }

  private passOnWhatIsNew({ position, bytes }: Piece): void {
    const known = this.received - position;
    if (known >= bytes.length) return;
    this.received += bytes.length - known;
    this.passOn(known === 0 ? bytes : bytes.subarray(known));
  }

  private keep(piece: Piece): void {
    const end = endOf(piece);
    if (end - this.received > MOST_AHEAD || this.early.length >= MOST_PIECES) throw foreignBytes();
    let from = piece.position;
    for (let index = this.firstThatEndsAfter(from); from < end; index++) {
      const next = this.early[index];
      if (next && next.position <= from) {
        from = endOf(next);
        continue;
      }
      const to = Math.min(end, next?.position ?? end);
      const view = piece.bytes.subarray(from - piece.position, to - piece.position);
      const bytes = this.mayKeepChunks ? view : Buffer.from(view);
      noteShortLived(bytes.length);
      this.early.splice(index, 0, { position: from, bytes });
      from = to;
    }
  }

  private firstThatEndsAfter(position: number): number {
    let low = 0;
    let high = this.early.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (endOf(this.early[middle] as Piece) > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
