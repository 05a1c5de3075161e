// Follows a name from the latest level of a folder down to the level that holds it.
import type { Catalog } from './catalog.js';
import { SortedLookup, type Entry } from '../records/entries.js';
import { partsOf, partWith, type Part, type Run } from '../records/run.js';

/** As the catalog's `entriesOf`. */
export type EntrySource = (part: Part, texts?: string[]) => Generator<Entry, undefined>;

interface Held {
  part: Part;
  entry: Entry;
}

export interface Resolution {
  /** Where the latest stored copy is. */
  held: Held | undefined;
  /** Whether a level that should have stored it has not, so that the copy is an older one. */
  isMissed: boolean;
  /** Whether it is unchanged since a level that the catalog no longer has, or has only in part. */
  isOrphaned: boolean;
}

const NOT_HELD: Resolution = { held: undefined, isMissed: false, isOrphaned: false };

/** One folder's archives along a chain. */
export interface Levels {
  /** The latest first. */
  parts: [Part, ...Part[]];
  /** False if something that the oldest of them builds on is missing. */
  isWhole: boolean;
}

export function levelsFrom(latest: Part, catalog: Catalog): Levels {
  const levels: Levels = { parts: [latest], isWhole: true };
  let part: Part | undefined = latest;
  while (part && part.run.base !== null) {
    const lower = catalog.find(part.archive.base ?? part.run.base);
    if (!lower || lower.level >= part.run.level) return { ...levels, isWhole: false };
    part = partWith(latest.archive.folder, lower);
    levels.isWhole &&= !lower.unfinished && !part?.archive.doubt;
    if (part) levels.parts.push(part);
  }
  return levels;
}

export function levelsOf(run: Run, catalog: Catalog): Levels[] {
  return partsOf(run).map((part) => levelsFrom(part, catalog));
}

/** It must be asked in the order of the latest level's index. A lower index is read only once it is needed. */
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
    if (entry.standing === 'D') return { held: this.folderFacts(entry), isMissed: false, isOrphaned: false };
    if (entry.standing === 'F' || entry.standing === 'H') {
      return { held: { part: latest, entry }, isMissed: false, isOrphaned: false };
    }
    return entry.standing === 'X' || entry.standing === 'S' ? NOT_HELD : this.resolveInLower(entry);
  }

  private resolveInLower({ name, standing }: Entry): Resolution {
    let isMissed = standing === 'M';
    for (const { part, lookup } of this.lower) {
      const entry = lookup.find(name);
      if (entry?.standing === 'F' || entry?.standing === 'H') {
        return { held: { part, entry }, isMissed, isOrphaned: false };
      }
      if (entry?.standing !== 'N' && entry?.standing !== 'M') break;
      isMissed ||= entry.standing === 'M';
    }
    // In a whole chain, what no level holds was excluded. An index that was made by a scan cannot say so.
    return { held: undefined, isMissed, isOrphaned: !isMissed && !this.levels.isWhole };
  }

  /** Facts that an index lacks are only on the tapes, so they come from the latest level that has been read. */
  private folderFacts(entry: Entry): Held | undefined {
    if (entry.facts) return { part: this.levels.parts[0], entry };
    for (const { part, lookup } of this.lower) {
      const older = lookup.find(entry.name);
      if (older?.facts) return { part, entry: older };
    }
    return undefined;
  }
}
