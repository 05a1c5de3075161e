// Where things lie on a tape in a bucket. The manifest lists the newest stretches, and pages list the older ones, so
// that neither a commit nor a search grows with the tape.
import { hasCode, type TapeError } from '../../shared/system/errors.js';
import { START, type Place } from '../virtual/tape-index.js';
import { MAX_SEGMENTS } from '../virtual/tape-store.js';
import { endOf, placeAfter, type Contents, type ObjectRef, type Stretch } from './manifest.js';
import type { TapeObjects } from './tape-objects.js';

/** Three levels of pages then cover 2 TiB. */
const STRETCHES_PER_PAGE = 64;
const CACHED_PAGES = 16;

/** A stretch at its place on the tape. */
export interface Span {
  stretch: Stretch;
  start: Place;
  end: Place;
  /** The fewest stretches that cover the tape up to `start`. */
  before: Stretch[];
  /** Set if the search ended at an index page that cannot be read. `stretch` is then that page. */
  damage?: TapeError;
}

function pageOver(stretches: Stretch[], object: ObjectRef): Stretch {
  const sum = (field: 'records' | 'marks' | 'bytes' | 'framedBytes'): number =>
    stretches.reduce((total, stretch) => total + stretch[field], 0);
  const level = stretches[0]!.level + 1;
  return {
    level,
    object,
    records: sum('records'),
    marks: sum('marks'),
    bytes: sum('bytes'),
    framedBytes: sum('framedBytes'),
  };
}

/** The same contents with filemarks at their end. */
export function withMarks({ stretches, fileEnds }: Contents, count: number): Contents {
  const last = stretches.at(-1);
  const marked =
    last?.level === 0
      ? stretches.with(-1, { ...last, marks: last.marks + count })
      : [...stretches, { level: 0, records: 0, marks: count, bytes: 0, framedBytes: 0 }];
  const noted = Math.min(count, MAX_SEGMENTS - 1 - fileEnds.length);
  return { stretches: marked, fileEnds: [...fileEnds, ...Array<number>(noted).fill(endOf(stretches).bytes)] };
}

export class StretchTree {
  end: Place = START;
  private current!: Contents;
  private readonly pages = new Map<string, Stretch[]>();

  constructor(
    contents: Contents,
    private readonly objects: TapeObjects,
  ) {
    this.replace(contents);
  }

  /** The contents are never changed in place, so a manifest can keep them. */
  get contents(): Contents {
    return this.current;
  }

  /** Returns the span that contains the item, or the filemark, of that number, which must lie before the end. */
  async find(column: 'item' | 'file', number: number): Promise<Span> {
    const before: Stretch[] = [];
    let start = START;
    let stretches = this.current.stretches;
    for (let at = 0; ;) {
      const stretch = stretches[at]!;
      const end = placeAfter(start, stretch);
      if (end[column] <= number) {
        before.push(stretch);
        start = end;
        at++;
        continue;
      }
      if (stretch.level === 0) return { stretch, start, end, before };
      try {
        stretches = await this.page(stretch.object!);
        at = 0;
      } catch (error) {
        if (!hasCode(error, 'EIO')) throw error;
        return { stretch, start, end, before, damage: error as TapeError };
      }
    }
  }

  /** Call before a piece is given its name, since names must rise along the tape. */
  foldIntoPages(upload: (data: Buffer) => ObjectRef): void {
    for (;;) {
      const { stretches, fileEnds } = this.current;
      const newest = stretches.slice(-STRETCHES_PER_PAGE);
      // Levels never rise along the list, so its two ends show whether all are alike.
      const fillsPage = newest.length === STRETCHES_PER_PAGE && newest[0]!.level === newest.at(-1)!.level;
      if (!fillsPage) return;
      const object = upload(Buffer.from(`${JSON.stringify({ stretches: newest })}\n`));
      this.replace({ stretches: [...stretches.slice(0, -STRETCHES_PER_PAGE), pageOver(newest, object)], fileEnds });
    }
  }

  addPiece(stretch: Stretch): void {
    this.replace({ ...this.current, stretches: [...this.current.stretches, stretch] });
  }

  addMarks(count: number): void {
    this.replace(withMarks(this.current, count));
  }

  /** Ends the tape behind stretches that `find` has returned. */
  cutTo(stretches: Stretch[]): void {
    this.replace({ stretches, fileEnds: this.current.fileEnds.slice(0, endOf(stretches).file) });
  }

  private replace({ stretches, fileEnds }: Contents): void {
    this.current = { stretches, fileEnds };
    this.end = endOf(stretches);
  }

  private async page(object: ObjectRef): Promise<Stretch[]> {
    const stretches = this.pages.get(object.name) ?? (await this.fetchPage(object));
    // The map's order is that of the last use.
    this.pages.delete(object.name);
    this.pages.set(object.name, stretches);
    const [oldest] = this.pages.keys();
    if (this.pages.size > CACHED_PAGES) this.pages.delete(oldest!);
    return stretches;
  }

  private async fetchPage(object: ObjectRef): Promise<Stretch[]> {
    const data = Buffer.alloc(object.length);
    await this.objects.fetch(object, data);
    return (JSON.parse(data.toString()) as { stretches: Stretch[] }).stretches;
  }
}
