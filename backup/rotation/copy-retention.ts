// Which runs a copy is to have, and which it keeps beyond its own rules.
import type { AllCopies } from '../catalog/all-copies.js';
import { describeDamage } from '../catalog/damage.js';
import { MAIN_COPY } from '../names/copy-names.js';
import { findCopy, planOfCopy } from '../plan/copy-plan.js';
import type { Plan } from '../plan/plan.js';
import type { Run } from '../records/run.js';
import { keptRuns, type Kept } from './retention.js';

/** Returns the runs that the copy's `levels` and `keep` choose, with all that they build on, the oldest first. */
export function wantedInCopy(plan: Plan, all: AllCopies, name: string): Run[] {
  const { levels } = findCopy(plan, name) ?? {};
  const covered = all.runs.filter(({ level, unfinished }) => !unfinished && (levels?.includes(level) ?? true));
  const kept = keptRuns(planOfCopy(plan, name), all, covered);
  const wanted = new Set([...kept.keys()].flatMap((run) => all.chainOf(run)));
  return all.runs.filter((run) => wanted.has(run));
}

/** Returns the ids of the runs that the plan keeps, and that its own tapes no longer have whole. */
function lostToMain(plan: Plan, all: AllCopies): Set<string> {
  const kept = plan.keep ? [...keptRuns(plan, all).keys()] : all.main.runs.flatMap((run) => all.chainOf(run));
  const isLost = (own: Run | undefined): boolean => own === undefined || describeDamage(own) !== undefined;
  return new Set(kept.map(({ id }) => id).filter((id) => isLost(all.main.find(id))));
}

/** Like `keptRuns`, for the runs in the catalog of one copy. */
export function keptInCopy(plan: Plan, all: AllCopies, name: string): Kept {
  const catalog = all.copies.get(name)!;
  const kept = keptRuns(planOfCopy(plan, name), catalog);
  const lost = name === MAIN_COPY ? undefined : lostToMain(plan, all);
  for (const run of catalog.runs) {
    if (lost?.has(run.id) && !kept.has(run)) kept.set(run, new Set(['the plan keeps it, and its own tapes lack it']));
  }
  return kept;
}
