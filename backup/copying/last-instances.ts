// Finds the runs that a copy must not recycle, since the plan's own tapes may be lost without the catalog knowing.
import { describeError, throwIfAborted } from '../../shared/system/errors.js';
import type { AllCopies } from '../catalog/all-copies.js';
import { MAIN_COPY } from '../names/copy-names.js';
import type { Copy, Plan } from '../plan/plan.js';
import { dataVolumesOf, type Run } from '../records/run.js';
import { keptByPlan } from '../rotation/copy-retention.js';
import type { PlanDrives } from '../tapes/own-drive.js';
import { absenceAt } from './absent-tapes.js';

/** Returns those of the copy's runs that the plan keeps, and whose own tapes cannot be found. */
export async function missedAtMain(plan: Plan, copy: Copy, all: AllCopies, drives: PlanDrives): Promise<Run[]> {
  const catalog = all.copies.get(copy.name)!;
  const kept = keptByPlan(plan, all).flatMap(({ id }) => (catalog.find(id) && all.main.find(id)) ?? []);
  if (!copy.keep || kept.length === 0) return [];
  const main = drives.of(MAIN_COPY);
  const warn = (cause: string): void =>
    main.notice(`warning: the copy ${copy.name} keeps more than its "keep" says, since ${cause}`);
  try {
    const { volumes, isLikelyLoss } = await absenceAt(await drives.take(main), all.main.runs);
    const missed = isLikelyLoss ? kept.filter((run) => dataVolumesOf(run).some((each) => volumes.has(each))) : [];
    const names = new Set(missed.flatMap(dataVolumesOf).flatMap((each) => (volumes.has(each) ? each.tape : [])));
    if (names.size > 0) {
      warn(
        `the plan's own drive no longer has ${[...names].join(', ')}; a lost tape leaves by "tapewire forget --tape"`,
      );
    }
    return missed;
  } catch (error) {
    throwIfAborted(main.options.signal);
    warn(`the plan's own tapes cannot be listed (${describeError(error)})`);
    return kept;
  }
}
