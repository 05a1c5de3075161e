// Finds the runs that a copy must not recycle, since the plan's own tapes may be lost without the catalog knowing.
import { describeError, throwIfAborted } from '../../shared/system/errors.js';
import { AllCopies } from '../catalog/all-copies.js';
import type { Catalog } from '../catalog/catalog.js';
import { MAIN_COPY } from '../names/copy-names.js';
import type { Copy, Plan } from '../plan/plan.js';
import { dataVolumesOf, type Run } from '../records/run.js';
import { keptByPlan } from '../rotation/copy-retention.js';
import type { PlanDrives } from '../tapes/own-drive.js';
import { absenceAt } from './absent-tapes.js';

/**
 * Notes in the copy's catalog which kept runs have lost their own virtual tapes. If those cannot be listed, it returns
 * every run that may have.
 */
export async function noteLastInstances(plan: Plan, copy: Copy, catalog: Catalog, drives: PlanDrives): Promise<Run[]> {
  if (!copy.keep) return [];
  const all = new AllCopies(plan.catalog, [catalog]);
  const kept = keptByPlan(plan, all).flatMap(({ id }) => (catalog.find(id) && all.main.find(id)) ?? []);
  if (kept.length === 0) return [];
  const main = drives.of(MAIN_COPY);
  const warn = (cause: string): void =>
    main.notice(`warning: the copy ${copy.name} keeps more than its "keep" says, since ${cause}`);
  const absence = await drives
    .take(main)
    .then(() => absenceAt(main, all.main.runs))
    .catch((error: unknown) => {
      throwIfAborted(main.options.signal);
      warn(`the plan's own tapes cannot be listed (${describeError(error)})`);
    });
  if (!absence) return kept;
  const names = new Set<string>();
  for (const own of kept) {
    const gone = dataVolumesOf(own).filter((volume) => absence.isLikelyLoss && absence.volumes.has(volume));
    const copied = catalog.find(own.id)!;
    const ownTapeGone = gone.length > 0 || undefined;
    if (ownTapeGone !== copied.ownTapeGone) await catalog.save(Object.assign(copied, { ownTapeGone }));
    for (const { tape } of gone) names.add(tape);
  }
  const next = 'a lost tape leaves by "tapewire forget --tape"';
  if (names.size > 0) warn(`the plan's own drive no longer has ${[...names].join(', ')}; ${next}`);
  return [];
}
