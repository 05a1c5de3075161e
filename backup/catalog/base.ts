// Chooses the run that a new one builds on.
import { TapeError } from '../../shared/system/errors.js';
import { formatOf } from '../formats/format.js';
import { hasMissed, partsOf, partWith, type Part, type Run } from '../records/run.js';
import type { Catalog } from './catalog.js';
import { harmTo } from './harm.js';

/** Makes the run begin again, as a level 0. */
export function unusableBase(reason: string): TapeError {
  return new TapeError('ERR_BASE', reason);
}

export function objectionToChain(base: Run, catalog: Catalog): string | undefined {
  const missing = catalog.missingBaseOf(base);
  if (missing) return `the backup ${missing}, which this one would build on, is not in the catalog`;
  for (const run of catalog.chainOf(base)) {
    const harm = harmTo(run);
    if (harm) return `the backup ${run.id}, which this one would build on, is ${harm}`;
    for (const part of partsOf(run)) {
      if (!formatOf(part.archive).isCurrent) return `the backup ${run.id} is of an older format`;
      const path = catalog.damagedIndexOf(part);
      if (path) return `${path}, which a restore of this backup would need, is damaged`;
    }
  }
  return undefined;
}

export function latestLowerRun(catalog: Catalog, level: number): Run | undefined {
  return catalog.runs.findLast((run) => run.level < level && !run.unfinished);
}

/** Throws `ERR_BASE` if there is no run of a lower level, or the catalog knows the latest to be harmed. */
export function chooseBase(catalog: Catalog, level: number): Run {
  const base = latestLowerRun(catalog, level);
  if (!base) throw unusableBase('there is no backup of a lower level');
  const objection = objectionToChain(base, catalog);
  if (objection) throw unusableBase(objection);
  return base;
}

/** What a folder's archive builds on. If `base` has missed the folder, that is the last good one of a lower level. */
export function basePartOf(folder: string, base: Run, level: number, catalog: Catalog): Part | undefined {
  if (!hasMissed(base, folder)) return partWith(folder, base);
  const lastGood = catalog.runs.findLast((run) => run.level < level && !run.unfinished && !hasMissed(run, folder));
  return lastGood && !objectionToChain(lastGood, catalog) ? partWith(folder, lastGood) : undefined;
}
