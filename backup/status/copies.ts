// How far each copy of a plan has got.
import type { AllCopies } from '../catalog/all-copies.js';
import { describeChainDamage } from '../catalog/damage.js';
import { readRoom, type Room } from '../catalog/room-note.js';
import { workFor } from '../copying/lacking.js';
import { MAIN_COPY } from '../names/copy-names.js';
import { findCopy, planOfCopy } from '../plan/copy-plan.js';
import type { Plan } from '../plan/plan.js';
import { bytesOf, type Run } from '../records/run.js';
import { chooseLevel } from '../storing/run-spec.js';

export interface CopyStatus {
  /** `main` stands for the plan's own tapes. */
  name: string;
  /** The drive's address. Undefined for a copy that has left the plan. */
  tape: string | undefined;
  /** The id of the latest backup that the copy has whole. */
  latest: string | undefined;
  /** The ids of the backups that it should have and lacks, and that can still be copied. */
  lacks: string[];
  /** Whether it should have the last good backup, and cannot be given that. */
  isStuck: boolean;
  /** When a verify last found something of it intact. */
  verified: Date | undefined;
  /** Whether all that a restore of `latest` reads has been verified. */
  isLatestVerified: boolean;
  /** As counted when the copy was last written. */
  room: Room | undefined;
  /** The size of the last backup of the level that there must be room for, if the copy gets that level. */
  nextBytes: number;
}

function nextBytesOf(plan: Plan, name: string, all: AllCopies): number {
  const latestTime = Date.parse(all.runs.at(-1)?.time ?? '') || 0;
  const nextTime = Math.max(Date.now(), latestTime + Math.min(plan.maxAge, plan.fullEvery));
  // Without `keep` no tape ever comes free, so the next full backup has only the room that there is now.
  const level = planOfCopy(plan, name).keep ? chooseLevel(plan, all.main, nextTime) : 0;
  const model = all.runs.findLast((run) => Math.min(run.level, 1) === level && !run.unfinished);
  return model && (findCopy(plan, name)?.levels?.includes(level) ?? true) ? bytesOf(model) : 0;
}

function copyStatus(name: string, plan: Plan, all: AllCopies, lastGood: Run | undefined): CopyStatus {
  const catalog = all.copies.get(name);
  const runs = catalog?.runs ?? [];
  const latest = runs.findLast((run) => !describeChainDamage(run, catalog!));
  const timesOf = (of: Run[]): number[] => of.flatMap(({ archives }) => archives.map(({ verified = 0 }) => verified));
  const verified = timesOf(runs).reduce((a, b) => Math.max(a, b), 0);
  const work = findCopy(plan, name) && workFor(plan, all, name, {});
  const isInPlan = name === MAIN_COPY || work !== undefined;
  return {
    name,
    tape: isInPlan ? planOfCopy(plan, name).tape : undefined,
    latest: latest?.id,
    lacks: work?.runs.map(({ id }) => id) ?? [],
    isStuck: work?.impossible.some(({ run }) => run === lastGood) ?? false,
    verified: verified > 0 ? new Date(verified) : undefined,
    isLatestVerified: latest !== undefined && !timesOf(catalog!.chainOf(latest)).includes(0),
    room: isInPlan && catalog ? readRoom(catalog.folder) : undefined,
    nextBytes: nextBytesOf(plan, name, all),
  };
}

export function copiesOf(plan: Plan, all: AllCopies, lastGood: Run | undefined): CopyStatus[] {
  const inCatalog = [...all.copies].filter(([, { runs }]) => runs.length > 0).map(([name]) => name);
  const names = new Set([MAIN_COPY, ...(plan.copies ?? []).map(({ name }) => name), ...inCatalog]);
  return [...names].map((name) => copyStatus(name, plan, all, lastGood));
}
