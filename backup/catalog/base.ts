// Chooses the run that a new one builds on.
import { TapeError } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { formatOf } from '../formats/format.js';
import { hasMissed, partsOf, partWith, type Part, type Run } from '../records/run.js';
import type { Catalog } from './catalog.js';
import { describeDamage } from './damage.js';

/** Returns the error that makes the run start again as a level 0. */
export function unusableBase(reason: string): TapeError {
  return new TapeError('ERR_BASE', reason);
}

export function refusalToBuildOn(base: Run, catalog: Catalog): Refusal | undefined {
  const missing = catalog.missingBaseOf(base);
  if (missing) return refusal(`the backup ${missing}, which this one would build on, is not in the catalog`);
  for (const run of catalog.chainOf(base)) {
    const damage = describeDamage(run);
    if (damage) return refusal(`the backup ${run.id}, which this one would build on, is ${damage}`);
    for (const part of partsOf(run)) {
      if (!formatOf(part.archive).isCurrent) return refusal(`the backup ${run.id} is of an older format`);
      const path = catalog.damagedIndexOf(part);
      if (path) return refusal(`${path}, which a restore of this backup would need, is damaged`);
    }
  }
  return undefined;
}

/** A chain has one set of recipients, so that one key restores it, and no part of it is in clear. */
function refusalOfRecipients(base: Run, recipients: string[] | undefined): Refusal | undefined {
  if (base.recipients?.join() === recipients?.join()) return undefined;
  if (!base.recipients) return refusal(`the backup ${base.id} is not encrypted`);
  return refusal(`the backup ${base.id} is encrypted${recipients ? ' to other keys' : ''}`);
}

export function latestLowerRun(catalog: Catalog, level: number): Run | undefined {
  return catalog.runs.findLast((run) => run.level < level && !run.unfinished);
}

/** Throws `ERR_BASE` if there is no run of a lower level, or the latest is known to be damaged or lost. */
export function chooseBase(catalog: Catalog, level: number, recipients: string[] | undefined): Run {
  const base = latestLowerRun(catalog, level);
  if (!base) throw unusableBase('there is no backup of a lower level');
  const refused = refusalToBuildOn(base, catalog) ?? refusalOfRecipients(base, recipients);
  if (refused) throw unusableBase(refused.reason);
  return base;
}

/** Returns the archive that a folder builds on. If `base` missed the folder, it comes from the last good lower run. */
export function basePartOf(folder: string, base: Run, level: number, catalog: Catalog): Part | undefined {
  if (!hasMissed(base, folder)) return partWith(folder, base);
  const lastGood = catalog.runs.findLast((run) => run.level < level && !run.unfinished && !hasMissed(run, folder));
  if (!lastGood || refusalToBuildOn(lastGood, catalog) || refusalOfRecipients(lastGood, base.recipients)) {
    return undefined;
  }
  return partWith(folder, lastGood);
}
