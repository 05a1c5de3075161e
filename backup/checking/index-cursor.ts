// Goes through an index beside a walk of the source, and notices the names that the walk has passed over.
import { ChainWalk, type EntrySource, type Levels, type Resolution } from '../catalog/chain-walk.js';
import { compareNames, KIND, liesWithin, type Entry } from '../records/entries.js';

export interface Indexed extends Resolution {
  /** The entry in the latest level's index. */
  entry: Entry;
}

export class IndexCursor {
  private readonly entries: Iterator<Entry, undefined>;
  private readonly chain: ChainWalk;
  private current: Entry | undefined;
  /** The last name that was looked up. */
  private seen: string | undefined;
  /** A name that has been accounted for, with all that is in it. */
  private settled: string | undefined;

  /** `onGone` gets the topmost of the names that the backup has stored, and that were never looked up. */
  constructor(
    levels: Levels,
    entriesOf: EntrySource,
    private readonly onGone: (name: string) => void,
  ) {
    this.entries = entriesOf(levels.parts[0]);
    this.chain = new ChainWalk(levels, entriesOf);
    this.current = this.entries.next().value;
  }

  /** Names must be looked up in the order of the walk. The same one may be looked up again. */
  find(name: string): Indexed | undefined {
    while (this.current && compareNames(this.current.name, name) < 0) this.pass(this.current);
    this.seen = name;
    const entry = this.current;
    return entry?.name === name ? { entry, ...this.chain.resolve(entry) } : undefined;
  }

  /** Says that the walk will not go below this name, though what is there may well exist. */
  skip(name: string): void {
    this.find(name);
    this.settled = name;
  }

  finish(): void {
    while (this.current) this.pass(this.current);
  }

  private pass(entry: Entry): void {
    const { name, standing } = entry;
    this.current = this.entries.next().value;
    if (name === this.seen || (this.settled !== undefined && liesWithin(name, this.settled))) return;
    if (standing !== KIND.folder && !this.chain.resolve(entry).copy) return;
    this.settled = name;
    this.onGone(name);
  }
}
