import type { Point } from './medium.js';
import { framedSize, WORD } from './simh.js';

export interface Place extends Point {
  /** The record bytes before this place. */
  readonly bytes: number;
  /** The byte offset in the image. */
  readonly offset: number;
}

/** A range of the image that cannot be parsed, and counts as one item. */
export interface Damage {
  readonly item: number;
  readonly from: number;
  readonly to: number;
}

export const START: Place = { item: 0, file: 0, bytes: 0, offset: 0 };

const COLUMNS = { item: 0, file: 1, bytes: 2, offset: 3 } as const;
const ROW = 4;
const RECORDS_PER_ROW = 1024;

export function afterRecord(
  { item, file, bytes, offset }: Place,
  length: number,
  next = offset + framedSize(length),
): Place {
  return { item: item + 1, file, bytes: bytes + length, offset: next };
}

export function afterMarks({ item, file, bytes, offset }: Place, count: number, next = offset + count * WORD): Place {
  return { item: item + count, file: file + count, bytes, offset: next };
}

/** Where things lie in an image. Each row starts a run: up to 1,024 records, or any number of adjacent filemarks. */
export class TapeIndex {
  private count: number;

  constructor(
    private rows: Float64Array = new Float64Array(0),
    public end: Place = START,
    /** In the order of the tape. */
    public damage: Damage[] = [],
  ) {
    this.count = rows.length / ROW;
  }

  get table(): Float64Array {
    return this.rows.subarray(0, this.count * ROW);
  }

  addRecord(length: number, next?: number): void {
    const last = this.count - 1;
    const { item, file } = this.end;
    const continuesRun =
      last >= 0 && this.cell(last, COLUMNS.file) === file && item - this.cell(last, COLUMNS.item) < RECORDS_PER_ROW;
    if (!continuesRun || this.damage.at(-1)?.item === item - 1) this.startRun();
    this.end = afterRecord(this.end, length, next);
  }

  addMarks(count: number, start = this.end.offset): void {
    const continuesRun = this.count > 0 && this.row(this.count - 1).file < this.end.file && start === this.end.offset;
    if (!continuesRun) this.startRun();
    this.end = afterMarks(this.end, count, start + count * WORD);
  }

  addDamage(to: number): void {
    this.startRun();
    this.damage.push({ item: this.end.item, from: this.end.offset, to });
    this.end = afterRecord(this.end, 0, to);
  }

  truncate(place: Place): void {
    this.count = place.item === 0 ? 0 : this.lastRowWith('item', place.item - 1) + 1;
    this.end = place;
    this.damage = this.damage.filter(({ item }) => item < place.item);
  }

  damageAt(item: number): Damage | undefined {
    return this.damage.length > 0 ? this.damage.find((damage) => damage.item === item) : undefined;
  }

  /** Returns the place of `item` if it is indexed, or else the nearest one before it, with only records in between. */
  nearest(item: number): Place {
    if (item >= this.end.item) return this.end;
    const number = this.lastRowWith('item', item);
    const run = this.row(number);
    const next = this.row(number + 1);
    if (run.file === next.file || item === run.item) return run;
    return afterMarks(run, item - run.item, next.offset - (next.item - item) * WORD);
  }

  /** The item number of the filemark that ends `file`, or the end of the data if none does. */
  endOfFile(file: number): number {
    if (file >= this.end.file) return this.end.item;
    const run = this.row(this.lastRowWith('file', file));
    return run.item + file - run.file;
  }

  startOfFile(file: number): number {
    return file === 0 ? 0 : this.endOfFile(file - 1) + 1;
  }

  private row(number: number): Place {
    if (number >= this.count) return this.end;
    return {
      item: this.cell(number, COLUMNS.item),
      file: this.cell(number, COLUMNS.file),
      bytes: this.cell(number, COLUMNS.bytes),
      offset: this.cell(number, COLUMNS.offset),
    };
  }

  /** `row` is below `count`. */
  private cell(row: number, column: number): number {
    return this.rows[row * ROW + column]!;
  }

  private lastRowWith(column: keyof Place, atMost: number): number {
    let low = 0;
    let high = this.count - 1;
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (this.cell(middle, COLUMNS[column]) <= atMost) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  private startRun(): void {
    if (this.count * ROW === this.rows.length) {
      const larger = new Float64Array(Math.max(64, 2 * this.count) * ROW);
      larger.set(this.rows);
      this.rows = larger;
    }
    const { item, file, bytes, offset } = this.end;
    this.rows.set([item, file, bytes, offset], this.count * ROW);
    this.count++;
  }
}
