// The damage and the losses that jobs have noted in the catalog.
import { readAccepted } from '../catalog/accepted.js';
import type { AllCopies } from '../catalog/all-copies.js';
import { describeChainDamage, describeDamage } from '../catalog/damage.js';
import { MAIN_COPY } from '../names/copy-names.js';
import type { Plan } from '../plan/plan.js';
import { isSound } from '../records/instances.js';
import { partsOf, type Run } from '../records/run.js';
import { damagedExportOf, keptInCopy } from '../rotation/copy-retention.js';

export interface KnownDamage {
  /** The id of the backup. */
  run: string;
  copy: string;
  /** What is wrong, in a few words. */
  harm: string;
  tapes: string[];
  /** Whether the damage is in a set that has gone off site. */
  isExported: boolean;
  /** Whether the backup has not expired in that copy. */
  isKept: boolean;
  /** Whether a restore can still take each of its archives, and of its lower levels, from some copy. */
  isRestorable: boolean;
  /** Whether `status --accept` has been run since it was found, or last got worse. */
  isAccepted: boolean;
}

export function keyOfDamage({ run, copy, harm, tapes, isRestorable }: Omit<KnownDamage, 'isAccepted'>): string {
  return JSON.stringify([run, copy, harm, tapes, isRestorable]);
}

/** Returns what keeps the run from being restored whole, from whatever copy. It reads the chain's indexes. */
export function harmOf(run: Run, catalog: AllCopies): string | undefined {
  const onTapes = describeChainDamage(run, catalog);
  if (onTapes) return onTapes;
  const parts = catalog.chainOf(run).flatMap(partsOf);
  return parts.some((part) => catalog.damagedIndexOf(part)) ? 'damaged in the catalog' : undefined;
}

/** Only a copy notices that a virtual tape of the plan's own drive has been deleted. */
function harmInCopy(run: Run, copy: string, { copies }: AllCopies): string | undefined {
  const isGone = copy === MAIN_COPY && [...copies.values()].some((catalog) => catalog.find(run.id)?.ownTapeGone);
  return describeDamage(run) ?? (isGone ? 'lost' : undefined);
}

function tapesToBlame({ archives }: Run): string[] {
  const unsound = archives.filter((archive) => !isSound(archive) || archive.doubt);
  const volumes = (unsound.length > 0 ? unsound : archives).flatMap((archive) => archive.volumes);
  const lost = volumes.filter((volume) => volume.lost);
  return [...new Set((lost.length > 0 ? lost : volumes).map(({ tape }) => tape))];
}

/** An interrupted run, which only a rebuild adds to the catalog, is no damage. */
function damageIn(plan: Plan, all: AllCopies): Omit<KnownDamage, 'isAccepted'>[] {
  return [...all.copies].flatMap(([copy, catalog]) => {
    const kept = keptInCopy(plan, all, copy);
    return catalog.runs.flatMap((run) => {
      const best = all.find(run.id)!;
      const common = { run: run.id, copy, isKept: kept.has(run), isRestorable: !describeChainDamage(best, all) };
      const exported = damagedExportOf(run, catalog);
      const inSet = exported.length > 0 ? [{ ...common, harm: 'damaged', tapes: exported, isExported: true }] : [];
      const baseIsGone = all.missingBaseOf(best) === undefined ? undefined : 'without its lower level';
      const harm = run.unfinished ? undefined : (harmInCopy(run, copy, all) ?? baseIsGone);
      return harm ? [{ ...common, harm, tapes: tapesToBlame(run), isExported: false }, ...inSet] : inSet;
    });
  });
}

export function knownDamage(plan: Plan, all: AllCopies): KnownDamage[] {
  const accepted = readAccepted(plan.catalog);
  return damageIn(plan, all).map((damage) => ({ ...damage, isAccepted: accepted.has(keyOfDamage(damage)) }));
}
