// The catalog's table of an archive's frames. It leads from a file to its place on the tape, and its checksums cover
// the bytes as they are stored, so that damage can be found without a key.
import { BLOCK } from '../../archive/tar/block.js';
import { joined } from '../../shared/system/buffers.js';
import { CHUNK_BYTES, MAC_BYTES } from '../keys/chunk-cipher.js';
import { LineWriter, readLines } from '../records/line-file.js';
import type { FileSum, Framing, Volume } from '../records/run.js';
import { sumOfChunk, sumOfFrame } from './chunk-batch.js';
import { FRAME_BYTES } from './frame.js';
import { offsetInSegments } from './segments.js';

/** The frame's place in the row of frames, marker included, and the checksum of the chunks that it touches. */
export type FrameLine = [number: number, start: number, length: number, sum: string];

export interface Range {
  start: number;
  end: number;
}

/** Returns the numbers of the chunks that a frame touches. */
export function chunksOf(start: number, length: number): number[] {
  const first = Math.floor(start / CHUNK_BYTES);
  return Array.from({ length: Math.ceil((start + length) / CHUNK_BYTES) - first }, (_, index) => first + index);
}

/** Works out where the chunks of one archive lie. */
export class ChunkLayout {
  readonly header: Buffer;
  private readonly macBytes: number;
  private readonly rowBytes: number;

  constructor({ ageHeader, rowBytes = Infinity }: Pick<Framing, 'ageHeader' | 'rowBytes'>) {
    this.header = Buffer.from(ageHeader ?? '', 'base64');
    this.macBytes = ageHeader === undefined ? 0 : MAC_BYTES;
    this.rowBytes = rowBytes;
  }

  isLast(chunk: number): boolean {
    return (chunk + 1) * CHUNK_BYTES >= this.rowBytes;
  }

  /** Returns the chunk's place in the joined segments. */
  rangeOf(chunk: number): Range {
    const start = this.header.length + chunk * (CHUNK_BYTES + this.macBytes);
    return { start, end: start + Math.min(CHUNK_BYTES, this.rowBytes - chunk * CHUNK_BYTES) + this.macBytes };
  }

  /** Returns the part of the outer archive that is read for a frame. */
  outerRangeOf([, start, length]: FrameLine): Range {
    const first = this.rangeOf(Math.floor(start / CHUNK_BYTES));
    const last = this.rangeOf(Math.floor((start + length - 1) / CHUNK_BYTES));
    return { start: outerOffsetOf(first.start), end: outerOffsetOf(last.end - 1) + 1 };
  }
}

/** Converts a position in the joined segments. They follow the label, which is one block. */
export function outerOffsetOf(position: number): number {
  return BLOCK + offsetInSegments(position);
}

/** Takes frames and chunks, each in their own order, and writes a frame's line once all its chunks have come. */
export class FrameTableWriter {
  private readonly lines: LineWriter<FrameLine>;
  private readonly sums = new Map<number, bigint>();
  private readonly waiting: { number: number; start: number; length: number; chunks: number[] }[] = [];

  constructor(path: string) {
    this.lines = new LineWriter(path);
  }

  addFrame(number: number, start: number, length: number): void {
    this.waiting.push({ number, start, length, chunks: chunksOf(start, length) });
    this.writeReady();
  }

  addChunk(number: number, stored: Buffer[]): void {
    this.addSum(number, sumOfChunk(number, joined(stored)));
  }

  addSum(chunk: number, sum: bigint): void {
    this.sums.set(chunk, sum);
    this.writeReady();
  }

  finish(): FileSum {
    return this.lines.finish();
  }

  close(): void {
    this.lines.close();
  }

  private writeReady(): void {
    for (let frame = this.waiting[0]; frame; frame = this.waiting[0]) {
      const { number, start, length, chunks } = frame;
      const last = chunks.at(-1)!;
      if (!this.sums.has(last)) return;
      this.waiting.shift();
      this.lines.add([number, start, length, sumOfFrame(chunks.map((chunk) => this.sums.get(chunk)!))]);
      for (const chunk of this.sums.keys()) if (chunk < last) this.sums.delete(chunk);
    }
  }
}

/** Finds lines, fastest in ascending order. */
export class FrameTable {
  private lines: Generator<FrameLine, undefined> | undefined;
  private current: FrameLine | undefined;
  private lastWanted = Infinity;

  constructor(
    private readonly path: string,
    private readonly sum: FileSum,
  ) {}

  /** A table that was made from a damaged archive lacks some frames. */
  find(number: number): FrameLine | undefined {
    if (number < this.lastWanted) {
      this.lines = readLines<FrameLine>(this.path, this.sum);
      this.current = this.lines.next().value;
    }
    this.lastWanted = number;
    while (this.current && this.current[0] < number) this.current = this.lines?.next().value;
    return this.current?.[0] === number ? this.current : undefined;
  }
}

/** Notes in each volume which part of the inner archive needs it, so that tapes can be named without the table. */
export function noteInnerRanges(volumes: Volume[], framing: Framing, tablePath: string): void {
  const chunks = new ChunkLayout(framing);
  for (const volume of volumes) volume.inner = { start: 0, end: 0 };
  for (const line of readLines<FrameLine>(tablePath, framing.table)) {
    const { start, end } = chunks.outerRangeOf(line);
    for (const { layout, inner } of volumes) {
      if (!layout || !inner || layout.end <= start || end <= layout.start) continue;
      if (inner.end === 0) inner.start = line[0] * FRAME_BYTES;
      inner.end = (line[0] + 1) * FRAME_BYTES;
    }
  }
}
