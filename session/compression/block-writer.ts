// Compresses what would wait anyway. If the processor barely keeps up, plain blocks fill the queue in front of the
// network whenever that runs short, so a slow processor lowers the gain and never the rate.
import { BLOCK_FORMAT, MAX_COMPRESSED_BYTES, type BlockKind } from '../../protocol/blocks.js';
import { encodeWithHeader } from '../../protocol/framing.js';
import { totalBytes } from '../../shared/system/buffers.js';
import { noteShortLived } from '../../shared/system/young-garbage.js';
import { compressInto, FAST_LEVEL, hasZstd } from '../../shared/system/zstd.js';
import { KIB, MIB } from '../../shared/text/sizes.js';
import type { ResumableLink } from '../resumable/resumable-link.js';
import type { Outgoing } from '../resumable/buffer-pool.js';

const MIN_BYTES = 16 * KIB;
/** A block must shrink to this share to be worth the peer's time. */
const MAX_SHARE = 0.92;
/** libuv has four threads, and the device needs some. */
const MAX_AT_ONCE = 2;
/** In bytes per millisecond. A faster link gains too little for the processor time. */
const FASTEST_LINK = 150_000;
/** Where compressing is twice as fast as the link, it goes on for this long after the link was last the limit. */
const LINGER_MS = 1000;
/** After each block that does not shrink, twice as much goes plain before the next try. */
const FIRST_SKIP = MIB;
const LONGEST_SKIP = 32 * MIB;

type LowerLink = Pick<ResumableLink, 'hasRoom' | 'isBackedUp' | 'rate' | 'send'>;

interface Waiting extends Outgoing {
  length: number;
}

interface Task {
  plain: Buffer;
  isDone: boolean;
  /** Absent if the block does not shrink. */
  compressed?: Buffer | undefined;
}

export class BlockWriter {
  /** The bytes that have not yet gone to the link. */
  bytes = 0;
  private readonly waiting: Waiting[] = [];
  private waitingBytes = 0;
  /** The blocks that are being compressed. In the stream they precede everything in `waiting`. */
  private readonly tasks: Task[] = [];
  private peer: 'unasked' | 'asked' | 'reads-zstd' = 'unasked';
  private skipLeft = 0;
  private backedUpAt = -Infinity;
  /** A moving average over the latest blocks, in bytes per millisecond. */
  private compressingRate = 0;
  private nextSkip = FIRST_SKIP;

  constructor(
    private readonly link: LowerLink,
    private readonly onProgress: () => void,
  ) {}

  /** While compressing, the writer buffers more, so that a whole block is ready when the link has room again. */
  get hasRoom(): boolean {
    if (this.peer === 'reads-zstd' && this.skipLeft <= 0) return this.waitingBytes < 2 * MAX_COMPRESSED_BYTES;
    return this.bytes === 0;
  }

  add({ parts, release }: Outgoing): void {
    const length = totalBytes(parts);
    this.waiting.push({ parts, release, length });
    this.waitingBytes += length;
    this.bytes += length;
    this.pump();
  }

  sayYes(): void {
    this.write('yes', { parts: [] }, 0);
  }

  noteYes(): void {
    if (this.peer === 'asked') this.peer = 'reads-zstd';
  }

  /** Call when the link has room. */
  pump(): void {
    while (this.tasks[0]?.isDone) this.writeTask();
    while (this.waiting.length > 0 && this.link.hasRoom && this.tasks.length < MAX_AT_ONCE) {
      if (this.isWorthCompressing()) this.startTask();
      else if (this.tasks.length === 0) this.writeWaiting();
      else break;
    }
    if (this.peer === 'unasked' && this.waitingBytes >= MIN_BYTES) this.ask();
  }

  /** Passes everything to the link at once, plain where it is not yet compressed. */
  flush(): void {
    while (this.tasks.length > 0) this.writeTask();
    while (this.waiting.length > 0) this.writeWaiting();
  }

  private ask(): void {
    this.peer = 'asked';
    if (hasZstd()) this.write('ask', { parts: [] }, 0);
  }

  private isWorthCompressing(): boolean {
    const isPossible = this.peer === 'reads-zstd' && this.skipLeft <= 0 && this.waitingBytes >= MIN_BYTES;
    if (!isPossible || this.link.rate >= FASTEST_LINK) return false;
    const now = performance.now();
    if (this.link.isBackedUp) this.backedUpAt = now;
    return now - this.backedUpAt <= (this.compressingRate > 2 * this.link.rate ? LINGER_MS : 0);
  }

  private write(kind: BlockKind, { parts, release }: Outgoing, plainLength: number): void {
    const header = { kind, length: totalBytes(parts), plainLength };
    this.bytes -= plainLength;
    this.link.send({ parts: encodeWithHeader(BLOCK_FORMAT, header, parts), release });
  }

  private writeWaiting(): void {
    const first = this.waiting.shift() as Waiting;
    this.waitingBytes -= first.length;
    this.skipLeft -= first.length;
    this.write('plain', first, first.length);
  }

  private writeTask(): void {
    const { plain, compressed } = this.tasks.shift() as Task;
    this.write(compressed ? 'zstd' : 'plain', { parts: [compressed ?? plain] }, plain.length);
  }

  private startTask(): void {
    const task: Task = { plain: this.takeBlock(), isDone: false };
    const target = Buffer.allocUnsafe(Math.floor(task.plain.length * MAX_SHARE));
    noteShortLived(task.plain.length + target.length);
    const start = performance.now();
    const finish = (compressed: Buffer | undefined): void => {
      this.compressingRate += (task.plain.length / (performance.now() - start) - this.compressingRate) / 8;
      task.isDone = true;
      // Copied, since the link keeps the block for a round trip and counts only its length.
      task.compressed = compressed && Buffer.from(compressed);
      this.skipLeft = compressed ? 0 : this.nextSkip;
      this.nextSkip = compressed ? FIRST_SKIP : Math.min(2 * this.nextSkip, LONGEST_SKIP);
      this.pump();
      this.onProgress();
    };
    this.tasks.push(task);
    compressInto(target, task.plain, FAST_LEVEL).then(finish, () => finish(undefined));
  }

  /** Copies the first waiting data into one block, and releases its buffers. */
  private takeBlock(): Buffer {
    this.splitFirstIfLarge();
    const taken: Waiting[] = [];
    let length = 0;
    for (let [next] = this.waiting; next && length + next.length <= MAX_COMPRESSED_BYTES; [next] = this.waiting) {
      taken.push(next);
      length += next.length;
      this.waiting.shift();
    }
    this.waitingBytes -= length;
    return joinAndRelease(taken);
  }

  private splitFirstIfLarge(): void {
    if ((this.waiting[0]?.length ?? 0) <= MAX_COMPRESSED_BYTES) return;
    const whole = joinAndRelease(this.waiting.splice(0, 1));
    const portions: Waiting[] = [];
    for (let at = 0; at < whole.length; at += MAX_COMPRESSED_BYTES) {
      const portion = whole.subarray(at, at + MAX_COMPRESSED_BYTES);
      portions.push({ parts: [portion], length: portion.length });
    }
    this.waiting.unshift(...portions);
  }
}

function joinAndRelease(all: Outgoing[]): Buffer {
  const copy = Buffer.concat(all.flatMap(({ parts }) => parts));
  for (const { release } of all) release?.();
  return copy;
}
