// Describes the damage and the losses that the catalog has recorded for a run since it was stored.
import type { Run } from '../records/run.js';
import type { Catalog } from './catalog.js';

/** Returns a few words on what is wrong with the run's own archives, or undefined if nothing is. */
export function describeDamage({ archives, unfinished }: Run): string | undefined {
  const volumes = archives.flatMap((archive) => archive.volumes);
  const lost = volumes.filter((volume) => volume.lost);
  if (lost.length > 0) return lost.length === volumes.length ? 'lost' : 'partly lost';
  if (unfinished) return 'unfinished';
  return archives.some(({ damaged, doubt }) => damaged || doubt) ? 'damaged' : undefined;
}

/** Like `describeDamage`, for the run and all that it builds on. */
export function describeChainDamage(run: Run, catalog: Catalog): string | undefined {
  const own = describeDamage(run);
  if (own) return own;
  if (catalog.missingBaseOf(run)) return 'its lower level is gone';
  const lower = catalog.chainOf(run).map(describeDamage).find(Boolean);
  return lower && `its lower level is ${lower}`;
}
