// The SIMH tape image format: a record is its length, its data padded to even, and its length again; a filemark is 0.
import { readSync } from 'node:fs';
import { KIB } from '../../shared/text/sizes.js';

export const WORD = 4;
export const END_OF_MEDIUM = 0xffffffff;
const GAP = 0xfffffffe;
const HALF_GAP = 0xfffeffff;
const LENGTH_MASK = 0x0fffffff;
const GOOD = 0;
const PRIVATE_MARKER = 7;
const BAD = 8;
const RESERVED_MARKER = 15;

/** A record that is marked as bad, and of which no data is left. */
export const EMPTY_BAD_RECORD = Buffer.of(0, 0, 0, BAD << 4, 0, 0, 0, BAD << 4);

/** What lies at an offset. `start` is past any gaps and private records, and `next` is where the next thing begins. */
export interface TapeObject {
  kind: 'record' | 'bad-record' | 'mark' | 'end' | 'invalid';
  start: number;
  next: number;
  length: number;
}

/** The bytes that a record of this length takes in an image. */
export function framedSize(length: number): number {
  return 2 * WORD + length + (length & 1);
}

/** The parts to write for a run of records. The data is not copied. */
export function frameRecords(records: Uint8Array[]): Uint8Array[] {
  const words = Buffer.alloc(records.length * (2 * WORD + 1));
  const parts: Uint8Array[] = [];
  let from = 0;
  let at = 0;
  for (const record of records) {
    at = words.writeUInt32LE(record.length, at);
    parts.push(words.subarray(from, at), record);
    from = at;
    at = words.writeUInt32LE(record.length, at + (record.length & 1));
  }
  parts.push(words.subarray(from, at));
  return parts;
}

/** The bytes to pass for a word that stands for nothing on the tape: a gap, or another program's marker. */
function fillerBytes(word: number | undefined): number {
  if (word === undefined) return 0;
  if (word === HALF_GAP) return WORD / 2;
  return word === GAP || word >>> 28 === PRIVATE_MARKER ? WORD : 0;
}

/** Walks the framing of an image without reading the data in between. */
export class FrameReader {
  private readonly window = Buffer.allocUnsafeSlow(32 * KIB);
  private windowStart = 0;
  private windowEnd = 0;

  constructor(
    private readonly fd: number,
    public size: number,
  ) {}

  /** A reader with a window of its own, for following two places at once. */
  another(): FrameReader {
    return new FrameReader(this.fd, this.size);
  }

  /** Call after the file has changed. */
  resized(size: number): void {
    this.size = size;
    this.windowEnd = 0;
  }

  word(offset: number): number | undefined {
    if (offset < 0 || offset + WORD > this.size) return undefined;
    if (offset < this.windowStart || offset + WORD > this.windowEnd) this.load(offset);
    return offset + WORD > this.windowEnd ? undefined : this.window.readUInt32LE(offset - this.windowStart);
  }

  objectAt(offset: number): TapeObject {
    for (let start = offset; ;) {
      const word = this.word(start);
      if (word === END_OF_MEDIUM || start >= this.size) return { kind: 'end', start, next: start, length: 0 };
      if (word === 0) return { kind: 'mark', start, next: start + WORD, length: 0 };
      const filler = fillerBytes(word);
      if (filler > 0) {
        start += filler;
        continue;
      }
      const length = (word ?? 0) & LENGTH_MASK;
      const next = start + framedSize(length);
      if (word === undefined || word >>> 28 === RESERVED_MARKER || this.word(next - WORD) !== word) {
        return { kind: 'invalid', start, next, length };
      }
      if (word >>> 28 === GOOD) return { kind: 'record', start, next, length };
      if (word >>> 28 === BAD) return { kind: 'bad-record', start, next, length };
      start = next;
    }
  }

  /** The object that ends at `next`. Gaps and end markers count as marks here: they are one word long too. */
  objectBefore(next: number): TapeObject {
    const word = this.word(next - WORD);
    if (word === 0 || word === GAP || word === END_OF_MEDIUM) {
      return { kind: 'mark', start: next - WORD, next, length: 0 };
    }
    const length = (word ?? 0) & LENGTH_MASK;
    const start = next - framedSize(length);
    return { kind: word !== undefined && this.word(start) === word ? 'record' : 'invalid', start, next, length };
  }

  private load(offset: number): void {
    // Words that lie close together are fetched in bulk, in the direction of travel.
    const forward = offset >= this.windowStart;
    const near = Math.abs(offset - (forward ? this.windowEnd : this.windowStart)) < 2 * KIB;
    const size = near ? this.window.length : 4 * WORD;
    this.windowStart = forward ? offset : Math.max(0, offset + WORD - size);
    this.windowEnd = this.windowStart + readSync(this.fd, this.window, 0, size, this.windowStart);
  }
}
