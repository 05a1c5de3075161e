import type { Catalog } from '../catalog/catalog.js';
import { entryName, isPlaced, isStored, KIND, liesWithin, type Entry } from '../records/entries.js';
import { partsOf, volumeRefsOf, type Part, type Run } from '../records/run.js';
import { volumesContaining } from '../tapes/archive-reader.js';
import type { InstanceFinder } from '../tapes/instance-finder.js';

export interface OlderCopy {
  name: string;
  /** The latest earlier run that stored the file, or undefined if the catalog knows of none. */
  run: Run | undefined;
}

/** Beyond this many files, what is needed is another backup, not advice for each. */
const MAX_WANTED = 1000;

function isOnLostVolume(entry: Entry, part: Part, instances: InstanceFinder): boolean {
  return instances.of(part).every(({ archive, copy }) => {
    const volumes = isPlaced(entry) ? volumesContaining(archive, entry) : archive.volumes;
    return volumeRefsOf(archive).some((ref) => volumes.includes(ref.volume) && instances.findingsOf(copy).isLost(ref));
  });
}

/** Finds, for files that could not be restored, the latest run before theirs that stored them too. */
export class OlderCopies {
  /** Maps each name to the run whose copy could not be restored. */
  private readonly wanted = new Map<string, Run>();

  constructor(private readonly catalog: Catalog) {}

  want(name: string, run: Run): void {
    if (this.wanted.size < MAX_WANTED) this.wanted.set(name, run);
  }

  find(instances: InstanceFinder): OlderCopy[] {
    const found = new Map<string, Run>();
    for (const part of this.catalog.runs.toReversed().flatMap(partsOf)) {
      const { folder } = part.archive;
      const pending = [...this.wanted].filter(([name, run]) => part.run.order < run.order && !found.has(name));
      const names = new Set(pending.map(([name]) => name).filter((name) => liesWithin(name, entryName(folder ?? '/'))));
      if (names.size === 0 || this.catalog.damagedIndexOf(part)) continue;
      for (const entry of this.catalog.entriesOf(part, [...names])) {
        const isUsable = (isStored(entry) || entry.standing === KIND.folder) && !entry.padded && !entry.facts?.unlisted;
        if (isUsable && names.has(entry.name) && !isOnLostVolume(entry, part, instances)) {
          found.set(entry.name, part.run);
        }
      }
    }
    return [...this.wanted.keys()].map((name) => ({ name, run: found.get(name) }));
  }
}
