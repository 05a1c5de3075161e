// Which runs a copy is to have, and which it keeps beyond its own rules.
import type { AllCopies } from '../catalog/all-copies.js';
import type { Catalog } from '../catalog/catalog.js';
import { describeDamage } from '../catalog/damage.js';
import { MAIN_COPY } from '../names/copy-names.js';
import { findCopy, planOfCopy } from '../plan/copy-plan.js';
import type { Plan } from '../plan/plan.js';
import { instancesOf, isPartlyLost, isSound, presentTapesOf } from '../records/instances.js';
import type { Run, TapeArchive } from '../records/run.js';
import { keptRuns, type Kept } from './retention.js';

/** Returns the runs that the copy's `levels` and `keep` choose, with all that they build on, the oldest first. */
export function wantedInCopy(plan: Plan, all: AllCopies, name: string): Run[] {
  const { levels } = findCopy(plan, name) ?? {};
  const covered = all.runs.filter(({ level, unfinished }) => !unfinished && (levels?.includes(level) ?? true));
  const kept = keptRuns(planOfCopy(plan, name), all, covered);
  const wanted = new Set([...kept.keys()].flatMap((run) => all.chainOf(run)));
  return all.runs.filter((run) => wanted.has(run));
}

/** A plan without `keep` keeps all but what it has overwritten, and so also what went with a lost tape. */
export function keptByPlan(plan: Plan, all: AllCopies): Run[] {
  if (plan.keep) return [...keptRuns(plan, all).keys()];
  const { main, copies } = all;
  const isStray = (id: string): boolean => [...copies.values()].some((catalog) => catalog.find(id)?.stray);
  const isKept = ({ id }: Run): boolean =>
    main.find(id) !== undefined || main.dropped.find(id)?.cause === 'forgotten' || isStray(id);
  return all.runs.filter(isKept).flatMap((run) => all.chainOf(run));
}

/** Returns the runs that the plan keeps, and that its own tapes no longer have whole. */
function lostToMain(plan: Plan, all: AllCopies, copy: Catalog): Run[] {
  const isLost = (own: Run | undefined): boolean => own === undefined || describeDamage(own) !== undefined;
  return keptByPlan(plan, all).filter(({ id }) => isLost(all.main.find(id)) || copy.find(id)?.ownTapeGone);
}

function isAwayWhole({ archives }: Run): boolean {
  const isAway = (archive: TapeArchive): boolean => instancesOf(archive).some((each) => each.exported && isSound(each));
  return archives.length > 0 && archives.every(isAway);
}

/** Later runs that are still here must not make the only set that is off site expire. */
function lastExported({ runs }: Catalog): Run[] {
  return runs.filter(isAwayWhole).slice(-1);
}

/** Whether this run, or a later one, is off site without known damage. */
function hasExportedSetSince(run: Run, catalog: Catalog): boolean {
  return lastExported(catalog).some((last) => catalog.chainOf(last).every(isAwayWhole) && last.order >= run.order);
}

/** Returns the tapes of a damaged set that is off site, unless a whole one has followed it. */
export function damagedExportOf(run: Run, catalog: Catalog): string[] {
  const damaged = run.archives.flatMap(({ twins = [] }) => twins.filter((twin) => twin.exported && twin.damaged));
  const tapes = [...new Set(damaged.filter((twin) => !isPartlyLost(twin)).flatMap(presentTapesOf))];
  return tapes.length === 0 || hasExportedSetSince(run, catalog) ? [] : tapes;
}

/** Like `keptRuns`, for the runs in the catalog of one copy. */
export function keptInCopy(plan: Plan, all: AllCopies, name: string): Kept {
  const catalog = all.copies.get(name)!;
  const kept = keptRuns(planOfCopy(plan, name), catalog);
  if (name === MAIN_COPY) return kept;
  const keepToo = (runs: Run[], reason: string): void => {
    for (const own of runs.flatMap(({ id }) => catalog.find(id) ?? [])) {
      if (!kept.has(own)) kept.set(own, new Set([reason]));
    }
  };
  keepToo(lostToMain(plan, all, catalog), 'the plan keeps it, and its own tapes lack it');
  keepToo(lastExported(catalog), 'the last to be exported');
  // A run leaves a copy's catalog with its lower levels, even if another copy has those.
  keepToo(
    [...kept.keys()].flatMap((run) => all.chainOf(run)),
    'a kept run builds on it',
  );
  return kept;
}
