// What the catalog has learnt about harm to a run since it was stored.
import { reasonOf } from '../../shared/system/errors.js';
import { Catalog } from './catalog.js';
import { tapeArchivesOf, type Run } from './run.js';

/** Why the run's own archives will not give back all that they held, in a few words. */
export function harmTo({ archives, unfinished }: Run): string | undefined {
  const volumes = archives.flatMap((archive) => archive.volumes);
  const lost = volumes.filter((volume) => volume.lost);
  if (lost.length > 0) return lost.length === volumes.length ? 'lost' : 'partly lost';
  if (unfinished) return 'unfinished';
  return archives.some(({ damaged, doubt }) => damaged || doubt) ? 'damaged' : undefined;
}

/** The same, for the run and all that it builds on. */
export function harmToChain(run: Run, catalog: Catalog): string | undefined {
  const own = harmTo(run);
  if (own) return own;
  if (catalog.missingBaseOf(run)) return 'its lower level is gone';
  const lower = catalog.chainOf(run).map(harmTo).find(Boolean);
  return lower && `its lower level is ${lower}`;
}

function marksOf(run: Run): string {
  const marks = tapeArchivesOf(run).map(({ damaged, volumes }) => [
    Boolean(damaged),
    volumes.map(({ tape, file, lost }) => [tape, file, Boolean(lost)]),
  ]);
  return JSON.stringify(marks);
}

/** Lets a reader, who holds no lock, keep what it has found out about runs: their places, losses and damage. */
export class Findings {
  private readonly marksBefore: Map<string, string>;

  constructor(private readonly catalog: Catalog) {
    this.marksBefore = new Map(catalog.runs.map((run) => [run.id, marksOf(run)]));
  }

  /** A catalog that is busy or read-only must not fail a restore. */
  async save(onNotice: ((text: string) => void) | undefined): Promise<void> {
    const changed = this.catalog.runs.filter((run) => marksOf(run) !== this.marksBefore.get(run.id));
    if (changed.length === 0) return;
    try {
      await Catalog.change(this.catalog.folder, async (current) => {
        for (const run of changed) {
          // What another program has noted meanwhile is the newer.
          const stored = current.find(run.id);
          if (stored && marksOf(stored) === this.marksBefore.get(run.id)) await current.save(run);
        }
      });
    } catch (error) {
      onNotice?.(`the catalog could not note what was found (${reasonOf(error)}); make a level 0 next`);
    }
  }
}
