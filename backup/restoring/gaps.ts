// What the catalog already knows that a restore cannot give.
import type { Job } from '../../archive/job.js';
import { partsOf } from '../catalog/run.js';
import { isGap, type RestorePlan } from './restore-plan.js';
import type { Item, Selection } from './selection.js';

/** Says whether the backup still has all that it once had of the name. */
function reportItem({ entry, held, isMissed, isOrphaned }: Item, job: Job): boolean {
  const { name } = entry;
  if (isOrphaned) {
    const next = '"tapewire find" lists other copies';
    job.problem(name, 'ERR_LOST', `not restored: it is in a lower level, which the catalog no longer has; ${next}`);
  } else if (isMissed) {
    const outcome = held ? 'so an older copy is restored' : 'and has no older copy';
    job.problem(name, 'ERR_CHANGED', `this backup could not store it, or has lost it, ${outcome}`, 'inexact');
  } else {
    job.problem(name, 'ERR_CHANGED', "this backup could not store it exactly; see the backup's log", 'inexact');
  }
  return !isOrphaned;
}

function choosesAFolder(selection: Selection): boolean {
  for (const { entry, isChosen } of selection.items()) if (isChosen && entry.standing === 'D') return true;
  return false;
}

/** An index that was made from a damaged archive cannot name what is missing from it. */
function reportUnknownNames({ patterns, selections }: RestorePlan, job: Job): boolean {
  const doubtful = selections.filter((selection) => {
    const { archive } = selection.levels.parts[0];
    return archive.doubt !== undefined && (patterns.length === 0 || choosesAFolder(selection));
  });
  for (const { levels } of doubtful) {
    const { folder, label } = levels.parts[0].archive;
    job.problem(
      folder ?? label,
      'ERR_LOST',
      'part of its archive is lost, so files may be missing that cannot be named',
    );
  }
  return doubtful.length === 0;
}

/** The problems of a run whose index was made by a scan, which learns only their number. */
function reportUnnamedFlaws({ run }: RestorePlan, job: Job): void {
  const areNamed = partsOf(run).some(({ archive }) => archive.source !== undefined || archive.index === undefined);
  if (run.problems === 0 || run.tapeIndex || areNamed) return;
  const reason = `${run.problems} files were not stored exactly, and a rebuilt catalog cannot name them`;
  job.problem(run.id, 'ERR_CHANGED', reason, 'inexact');
}

/** Says whether nothing that was chosen is known to be lost. */
export function reportGaps(plan: RestorePlan, job: Job): boolean {
  const { run, patterns, hasGaps, selections } = plan;
  let isComplete = reportUnknownNames(plan, job);
  reportUnnamedFlaws(plan, job);
  if (run.unfinished && patterns.length === 0) {
    job.problem(run.id, 'ERR_LOST', 'this backup was interrupted, or its end is lost, so whole folders may be missing');
  }
  for (const selection of hasGaps ? selections : []) {
    for (const item of selection.items()) {
      if (isGap(item) && !reportItem(item, job)) isComplete = false;
    }
  }
  return isComplete;
}
