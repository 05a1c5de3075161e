// What has become of a stored name, as far as the latest backup knows.
import type { Catalog } from '../catalog/catalog.js';
import { entryName, KIND, liesWithin, SortedLookup, type Entry } from '../records/entries.js';
import type { Needle } from '../records/line-file.js';
import type { Part } from '../records/run.js';
import { hostOf } from '../names/host-names.js';

/** A name is `left-out` if the latest backup lacks it, and has not looked for it: the plan has changed, for example. */
export type Fate = 'present' | 'deleted' | 'left-out';

interface Listing {
  part: Part;
  lookup: SortedLookup<Entry>;
}

function hidesContent({ standing, facts }: Entry): boolean {
  return standing === KIND.excluded || standing === KIND.missed || facts?.unlisted === true;
}

function covers({ archive: { folder } }: Part, name: string): boolean {
  if (folder === null) return true;
  return hostOf(folder) === hostOf(name) && (name === entryName(folder) || liesWithin(name, entryName(folder)));
}

function fateIn({ part: { archive }, lookup }: Listing, name: string): Fate {
  const entry = lookup.find(name);
  if (entry) return entry.standing === KIND.excluded ? 'left-out' : 'present';
  const { previous } = lookup;
  const isHidden = previous !== undefined && hidesContent(previous) && liesWithin(name, previous.name);
  return archive.folder === null || archive.doubt || isHidden ? 'left-out' : 'deleted';
}

/** Answers for the names of one archive, in their order. An index is read only when it is needed. */
export class Fates {
  private readonly listings: Listing[];

  /** `latest` has the archives that a restore of the latest backup starts from. */
  constructor(latest: Part[], catalog: Catalog, needles: Needle[]) {
    this.listings = latest.map((part) => ({ part, lookup: new SortedLookup(catalog.entriesOf(part, needles)) }));
  }

  of(name: string): Fate {
    const fates = this.listings.filter(({ part }) => covers(part, name)).map((listing) => fateIn(listing, name));
    return (['present', 'deleted'] as const).find((fate) => fates.includes(fate)) ?? 'left-out';
  }
}
