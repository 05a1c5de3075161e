// The names that a restore is asked for, each with the level that stored it. They are streamed from the catalog.
import { NameSet, withoutTrailingSlashes } from '../../archive/patterns.js';
import { ChainWalk, type EntrySource, type Levels, type Resolution } from '../catalog/chain-walk.js';
import { entryName, KIND, liesWithin, type Entry } from '../records/entries.js';

export interface Item extends Resolution {
  /** The entry in the latest level's index. */
  entry: Entry;
  /** Whether the user asked for this name. A folder that only leads to a chosen name is not chosen. */
  isChosen: boolean;
}

/** A selection of up to this many names is kept in memory, so that a small restore reads the index once. */
const MAX_KEPT_ITEMS = 20_000;

/** Returns the pattern as `Choice.unmatched` has it. */
export function keyOf(pattern: string): string {
  return withoutTrailingSlashes(pattern.replace(/^(\.?\/)+/, '').replace(/^\.?$/, '*'));
}

/** The names that the user has asked for: all of them, if there is no pattern. */
export class Choice {
  readonly unmatched: Set<string>;
  private readonly sets: NameSet[];

  constructor(readonly patterns: string[]) {
    const relative = patterns.map(keyOf);
    // Each pattern is also tried as a literal name, since names may contain brackets or backslashes.
    const asNames = new NameSet(relative, { wildcards: false });
    this.sets = [asNames, new NameSet(relative, { wildcards: true })];
    this.unmatched = new Set(asNames.all);
  }

  /** Every chosen name contains one of these texts, if there are any. */
  get plainTexts(): string[] {
    return this.sets.flatMap((set) => set.plainTexts);
  }

  takes(name: string): boolean {
    let isTaken = this.patterns.length === 0;
    for (const set of this.sets) {
      for (const match of set.matches(name)) {
        this.unmatched.delete(match);
        isTaken = true;
      }
    }
    return isTaken;
  }
}

/** What is chosen of one of the plan's folders, or of its single files. */
export class Selection {
  /** Set by a restore that must leave some names alone. */
  leavesOut: ((entry: Entry) => boolean) | undefined;
  private kept: Item[] | undefined;

  constructor(
    readonly levels: Levels,
    private readonly entriesOf: EntrySource,
    private readonly choice: Choice,
  ) {}

  /** Yields the items in the order of the walk, so each folder comes before its content. */
  *items(): Generator<Item, undefined> {
    for (const item of this.allItems()) if (!this.leavesOut?.(item.entry)) yield item;
  }

  /** The name of the archive's folder, or the names of the chosen single files. */
  get roots(): string[] {
    const { folder } = this.levels.parts[0].archive;
    return folder === null ? [...this.allItems()].map(({ entry }) => entry.name) : [entryName(folder)];
  }

  get isEmpty(): boolean {
    return this.allItems().next().done === true;
  }

  private *allItems(): Generator<Item, undefined> {
    if (this.kept) {
      yield* this.kept;
      return;
    }
    let gathered: Item[] | undefined = [];
    for (const item of this.readItems()) {
      gathered?.push(item);
      if (gathered && gathered.length > MAX_KEPT_ITEMS) gathered = undefined;
      yield item;
    }
    this.kept = gathered;
  }

  private *readItems(): Generator<Item, undefined> {
    const entriesOf: EntrySource = (part) => this.entriesOf(part, this.choice.plainTexts);
    const walk = new ChainWalk(this.levels, entriesOf);
    /** The folders above the current entry that have not been yielded yet. */
    const above: Entry[] = [];
    let chosenFolder: string | undefined;
    for (const entry of entriesOf(this.levels.parts[0])) {
      if (chosenFolder !== undefined && !liesWithin(entry.name, chosenFolder)) chosenFolder = undefined;
      dropPassed(above, entry.name);
      if (!this.isChosen(entry, chosenFolder !== undefined)) {
        if (entry.standing === KIND.folder) above.push(entry);
        continue;
      }
      if (entry.standing === KIND.folder) chosenFolder ??= entry.name;
      for (const folder of above) yield { entry: folder, isChosen: false, ...walk.resolve(folder) };
      above.length = 0;
      yield { entry, isChosen: true, ...walk.resolve(entry) };
    }
  }

  private isChosen({ name, standing }: Entry, isInChosenFolder: boolean): boolean {
    // An excluded name is no match, but the folder's content includes it, so that it is not deleted.
    if (standing === KIND.excluded || (isInChosenFolder && this.choice.unmatched.size === 0)) return isInChosenFolder;
    return this.choice.takes(name) || isInChosenFolder;
  }
}

function dropPassed(folders: Entry[], name: string): void {
  for (let last = folders.at(-1); last && !liesWithin(name, last.name); last = folders.at(-1)) folders.pop();
}
