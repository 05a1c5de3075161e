import { MAX_AHEAD } from '../../protocol/frames.js';
import { foreignBytes } from '../../protocol/framing.js';
import { noteShortLived } from '../../shared/system/young-garbage.js';

/** Enough for all that may be ahead, even if each packet arrives alone. */
const MAX_FRAGMENTS = 100_000;

interface Fragment {
  position: number;
  bytes: Buffer;
}

const endOf = ({ position, bytes }: Fragment): number => position + bytes.length;

/** Puts a stream together from fragments that come in any order, and perhaps twice. */
export class Reassembly {
  /** How much of the stream has been passed on. */
  received = 0;
  /** The fragments that lie beyond a gap, in order and without overlap. */
  private early: Fragment[] = [];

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

  private passOnWhatIsNew({ position, bytes }: Fragment): void {
    const known = this.received - position;
    if (known >= bytes.length) return;
    this.received += bytes.length - known;
    this.passOn(known === 0 ? bytes : bytes.subarray(known));
  }

  private keep(fragment: Fragment): void {
    const end = endOf(fragment);
    if (end - this.received > MAX_AHEAD || this.early.length >= MAX_FRAGMENTS) throw foreignBytes();
    let from = fragment.position;
    for (let index = this.firstThatEndsAfter(from); from < end; index++) {
      const next = this.early[index];
      if (next && next.position <= from) {
        from = endOf(next);
        continue;
      }
      const to = Math.min(end, next?.position ?? end);
      const view = fragment.bytes.subarray(from - fragment.position, to - fragment.position);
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
      if (endOf(this.early[middle] as Fragment) > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
