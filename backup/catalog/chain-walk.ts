// Follows a name from the latest level of a folder down to the level that stored it.
import type { Catalog } from './catalog.js';
import { isInLowerLevel, isStored, KIND, SortedLookup, type Entry } from '../records/entries.js';
import { partsOf, partWith, sourceNameOf, type Part, type Run } from '../records/run.js';

/** Reads an archive's index, like `Catalog.entriesOf`. */
export type EntrySource = (part: Part, texts?: string[]) => Generator<Entry, undefined>;

interface StoredCopy {
  part: Part;
  entry: Entry;
}

export interface Resolution {
  /** Where the latest stored copy is. */
  copy: StoredCopy | undefined;
  /** Whether a later level should have stored the file and did not, so that the copy is out of date. */
  isMissed: boolean;
  /** Whether the file is unchanged since a level that the catalog no longer has, or has only in part. */
  isOrphaned: boolean;
}

const NOT_STORED: Resolution = { copy: undefined, isMissed: false, isOrphaned: false };

/** A folder's archives along a chain. */
export interface Levels {
  /** The archives, the latest first. */
  parts: [Part, ...Part[]];
  /** Whether the catalog has all that the oldest archive builds on. */
  isWhole: boolean;
}

export function levelsFrom(latest: Part, catalog: Catalog): Levels {
  const levels: Levels = { parts: [latest], isWhole: true };
  let part: Part | undefined = latest;
  while (part && part.run.base !== null) {
    const lower = catalog.find(part.archive.base ?? part.run.base);
    if (!lower || lower.level >= part.run.level) return { ...levels, isWhole: false };
    part = partWith(sourceNameOf(latest.archive), lower);
    levels.isWhole &&= !lower.unfinished && !part?.archive.doubt;
    if (part) levels.parts.push(part);
  }
  return levels;
}

export function levelsOf(run: Run, catalog: Catalog): Levels[] {
  return partsOf(run).map((part) => levelsFrom(part, catalog));
}

/** Resolves names in the order of the latest level's index. A lower index is read only when it is needed. */
export class ChainWalk {
  private readonly lower: { part: Part; lookup: SortedLookup<Entry> }[];

  constructor(
    private readonly levels: Levels,
    entriesOf: EntrySource,
  ) {
    this.lower = levels.parts.slice(1).map((part) => ({ part, lookup: new SortedLookup(entriesOf(part)) }));
  }

  resolve(entry: Entry): Resolution {
    const [latest] = this.levels.parts;
    if (entry.standing === KIND.folder) {
      return { copy: this.folderWithMetadata(entry), isMissed: false, isOrphaned: false };
    }
    if (isStored(entry)) {
      return { copy: { part: latest, entry }, isMissed: false, isOrphaned: false };
    }
    return entry.standing === KIND.excluded || entry.standing === KIND.socket ? NOT_STORED : this.resolveInLower(entry);
  }

  private resolveInLower({ name, standing }: Entry): Resolution {
    let isMissed = standing === KIND.missed;
    for (const { part, lookup } of this.lower) {
      const entry = lookup.find(name);
      if (entry && isStored(entry)) {
        return { copy: { part, entry }, isMissed, isOrphaned: false };
      }
      if (!entry || !isInLowerLevel(entry)) break;
      isMissed ||= entry.standing === KIND.missed;
    }
    // In a whole chain, a name that no level stored was excluded. An index from a scan does not record that.
    return { copy: undefined, isMissed, isOrphaned: !isMissed && !this.levels.isWhole };
  }

  /** An old index has no folder metadata until its archive is scanned, so the latest level that has some is used. */
  private folderWithMetadata(entry: Entry): StoredCopy | undefined {
    if (entry.facts) return { part: this.levels.parts[0], entry };
    for (const { part, lookup } of this.lower) {
      const older = lookup.find(entry.name);
      if (older?.facts) return { part, entry: older };
    }
    return undefined;
  }
}
