// The entries of NAME.tap.sums, keyed by their record's offset, which damage elsewhere in the image does not shift.
import { fstatSync, ftruncateSync, readSync } from 'node:fs';
import { xxhash } from '../../shared/system/xxhash.js';
import { writeAt } from '../file-io.js';
import { framedSize } from './simh.js';
import { HEADER_BYTES } from './sums-header.js';

const FIELD = { offset: 0, length: 6, sum: 10 };
const SUM_BYTES = 6;
const OFFSET_BYTES = 6;
const ENTRY_BYTES = 16;
const WINDOW_ENTRIES = 512;

export interface RecordSum {
  /** The entry's index in the table. */
  number: number;
  offset: number;
  length: number;
  sum: number;
}

/** The low 48 bits of the XXH64. The package is loaded on first use, since `mt` and the like never need it. */
function sumOf(data: Uint8Array): number {
  return Number(BigInt.asUintN(8 * SUM_BYTES, xxhash().xxh64(data)));
}

export function isIntact(expected: RecordSum, offset: number, data: Uint8Array): boolean {
  return expected.offset === offset && expected.length === data.length && expected.sum === sumOf(data);
}

function encodeEntries(records: Uint8Array[], start: number): Buffer {
  const entries = Buffer.allocUnsafe(records.length * ENTRY_BYTES);
  let at = 0;
  let offset = start;
  for (const record of records) {
    entries.writeUIntLE(offset, at + FIELD.offset, OFFSET_BYTES);
    entries.writeUInt32LE(record.length, at + FIELD.length);
    entries.writeUIntLE(sumOf(record), at + FIELD.sum, SUM_BYTES);
    at += ENTRY_BYTES;
    offset += framedSize(record.length);
  }
  return entries;
}

export class SumsTable {
  /** No entry's record starts at or behind this offset. */
  bound = Infinity;
  private count: number;
  private readonly window = Buffer.allocUnsafeSlow(WINDOW_ENTRIES * ENTRY_BYTES);
  /** The number of the window's first entry. */
  private windowStart: number | undefined;
  /** The entry that was found last. Reading mostly wants the next. */
  private cursor = 0;

  constructor(readonly fd: number) {
    this.count = Math.max(0, Math.floor((fstatSync(fd).size - HEADER_BYTES) / ENTRY_BYTES));
  }

  /** The last entry whose record starts at or before the offset. */
  lastUpTo(offset: number): RecordSum | undefined {
    const number = this.countUpTo(offset) - 1;
    if (number < 0) return undefined;
    const { window } = this;
    const at = this.locate(number);
    return {
      number,
      offset: window.readUIntLE(at + FIELD.offset, OFFSET_BYTES),
      length: window.readUInt32LE(at + FIELD.length),
      sum: window.readUIntLE(at + FIELD.sum, SUM_BYTES),
    };
  }

  /**
   * Returns Infinity if there is no such entry. A power loss may leave zeros for the last ones, which count as none.
   */
  offsetOf(number: number): number {
    if (number >= this.count) return Infinity;
    const { window } = this;
    const at = this.locate(number);
    return window.readUInt32LE(at + FIELD.length) === 0 ? Infinity : window.readUIntLE(at + FIELD.offset, OFFSET_BYTES);
  }

  /** Returns how many of the records now have an entry, and why the next has none. */
  async add(records: Uint8Array[], offset: number): Promise<{ added: number; error?: unknown }> {
    const entries = encodeEntries(records, offset);
    const { written, error } = await writeAt(this.fd, [entries], HEADER_BYTES + this.count * ENTRY_BYTES);
    const added = Math.floor(written / ENTRY_BYTES);
    this.count += added;
    this.windowStart = undefined;
    this.bound = entries.readUIntLE(entries.length - ENTRY_BYTES, OFFSET_BYTES) + 1;
    return { added, error };
  }

  cutAt(offset: number): void {
    this.count = this.countUpTo(offset - 1);
    this.bound = offset;
    ftruncateSync(this.fd, HEADER_BYTES + this.count * ENTRY_BYTES);
  }

  private countUpTo(offset: number): number {
    const next = this.cursor + 1;
    if (this.offsetOf(next) <= offset && this.offsetOf(next + 1) > offset) {
      this.cursor = next;
      return next + 1;
    }
    let low = 0;
    let high = this.count;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (this.offsetOf(middle) <= offset) low = middle + 1;
      else high = middle;
    }
    this.cursor = low - 1;
    return low;
  }

  /** Brings the entry into the window, and returns its place there. */
  private locate(number: number): number {
    const { window } = this;
    const start = number - (number % WINDOW_ENTRIES);
    if (start !== this.windowStart) {
      window.fill(0, readSync(this.fd, window, 0, window.length, HEADER_BYTES + start * ENTRY_BYTES));
      this.windowStart = start;
    }
    return (number - start) * ENTRY_BYTES;
  }
}
