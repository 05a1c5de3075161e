// Which runs a job has to write to a copy.
import { TapeError } from '../../shared/system/errors.js';
import { isFullyIndexed, type AllCopies } from '../catalog/all-copies.js';
import { chooseRun, runsOnTape, type RunSelector } from '../catalog/choose-run.js';
import { labelsNeededBy } from '../checking/verify-scope.js';
import { formatOf } from '../formats/format.js';
import type { Plan } from '../plan/plan.js';
import { instancesOf, isPartlyLost, isSound } from '../records/instances.js';
import { partsOf, type Run, type TapeArchive, type Volume } from '../records/run.js';
import { wantedInCopy } from '../rotation/copy-retention.js';
import type { Absence } from './absent-tapes.js';

export interface CopyScope {
  /** The default is every copy of the plan. */
  name?: string | undefined;
  /** Copies the backup of this time or id, and its lower levels, whatever the copy's `levels` and `keep` say. */
  at?: RunSelector | undefined;
  /** Likewise for all that is on the tape of this name. */
  tape?: string | undefined;
  /** Starts on an empty tape, and writes a set that is enough alone, even if the copy has it already. */
  freshTape?: boolean | undefined;
  /** Hands the tapes out afterwards. */
  export?: boolean | undefined;
}

export interface Work {
  /** The oldest first. */
  runs: Run[];
  /** The runs that the copy must have when the job ends, whatever its `keep` says. */
  needed: Run[];
  /** The runs that the copy lacks and cannot be given. */
  impossible: { run: Run; reason: string; isAskedFor: boolean }[];
}

function whyImpossible(run: Run, all: AllCopies): string | undefined {
  const byHand = 'copy its tapes with "tapewire dd", and run "tapewire restore --rebuild-catalog"';
  if (run.archives.some((archive) => !formatOf(archive).hasTags)) return `it is of format 1; ${byHand}`;
  if (!isFullyIndexed(run)) return 'the catalog knows only part of it';
  const isLost = partsOf(run).some((part) => {
    const left = all.instancesOf(part).filter(({ archive }) => !archive.volumes.every(({ lost }) => lost));
    return left.length < 2 && left.every(({ archive }) => isPartlyLost(archive));
  });
  return isLost ? 'part of it is lost' : undefined;
}

const isSoundHere = (archive: TapeArchive): boolean => isSound(archive) && !archive.exported;

/** A set that has gone off site does not make up for damage on the tapes that have stayed. */
function isDamagedHere(instances: TapeArchive[]): boolean {
  const here = instances.filter((archive) => !archive.exported && !isPartlyLost(archive));
  return here.length > 0 && !here.some(isSound);
}

/** Damage that was copied is left alone, until an instance without it turns up, or the user asks. */
function lacks(run: Run, all: AllCopies, name: string, { at, tape }: CopyScope, absent?: Set<Volume>): boolean {
  const catalog = all.copies.get(name);
  const own = catalog?.find(run.id);
  const isAskedFor = (at ?? tape) !== undefined;
  if (!catalog || !own || !isFullyIndexed(own)) return true;
  const isElsewhere = ({ volumes }: TapeArchive): boolean =>
    volumes.every((volume) => volume.tape !== tape && !absent?.has(volume));
  const isPartLacking = partsOf(own).some((part) => {
    // Summing the indexes of every run would make each night slower.
    if (isAskedFor && catalog.damagedIndexOf(part)) return true;
    const instances = instancesOf(part.archive).filter(isElsewhere);
    if (instances.some(isSound)) {
      return isDamagedHere(instances) && all.instancesOf(part).some(({ archive }) => isSoundHere(archive));
    }
    if (!instances.some((archive) => archive.copiedDamage && !isPartlyLost(archive))) return true;
    return isAskedFor || all.instancesOf(part).some(({ archive }) => isSound(archive));
  });
  // Without its index, a rebuild from the copy's tapes would have to read all of the run.
  return isPartLacking || !own.tapeIndex || !instancesOf(own.tapeIndex).filter(isElsewhere).some(isSound);
}

/** Returns the run's chain, and the runs that a restore takes its missed folders and streams from. */
function neededBy(run: Run, all: AllCopies): Run[] {
  if (!run.missed) return all.chainOf(run);
  const labels = labelsNeededBy(run, all);
  const read = all.runs.filter(({ archives }) => archives.some(({ label }) => labels.has(label)));
  return read.flatMap((each) => all.chainOf(each));
}

function chosenRuns(plan: Plan, all: AllCopies, name: string, { at, tape }: CopyScope): Run[] {
  if (at === undefined && tape === undefined) return wantedInCopy(plan, all, name);
  const named = tape === undefined ? [chooseRun(all, at).run] : runsOnTape(all, tape).map(({ id }) => all.find(id)!);
  const needed = new Set(named.flatMap((run) => all.chainOf(run)));
  return all.runs.filter((run) => needed.has(run));
}

/** Returns the latest of the chosen runs, with all that it builds on. */
function setOf(chosen: Run[], all: AllCopies): Run[] {
  const latest = chosen.at(-1);
  if (!latest) throw new TapeError('ERR_NOT_FOUND', 'there is no backup of its levels to start a set with');
  const missing = all.missingBaseOf(latest);
  if (missing) {
    throw new TapeError('ERR_BASE', `the backup ${latest.id} builds on ${missing}, which is gone; make a level 0`);
  }
  return neededBy(latest, all);
}

/** Neither the latest run, nor any that is asked for or written, may depend on a tape that has gone without an export. */
export function workFor(plan: Plan, all: AllCopies, name: string, scope: CopyScope, absence?: Absence): Work {
  const { at, tape, freshTape } = scope;
  const chosen = chosenRuns(plan, all, name, scope);
  const set = freshTape && tape === undefined ? setOf(chosen, all) : [];
  const askedFor = (at ?? tape) === undefined ? set : chosen;
  const lost = absence?.isLikelyLoss ? absence.volumes : undefined;
  const lacking = chosen.filter((run) => lacks(run, all, name, scope, lost));
  const needed = [...new Set([...askedFor, ...lacking, ...chosen.slice(-1)].flatMap((run) => neededBy(run, all)))];
  const due = new Set(freshTape ? needed : needed.filter((run) => lacks(run, all, name, scope, absence?.volumes)));
  const work: Work = { runs: [], needed, impossible: [] };
  for (const run of all.runs.filter((each) => due.has(each))) {
    const reason = whyImpossible(run, all);
    if (reason === undefined) work.runs.push(run);
    else work.impossible.push({ run, reason, isAskedFor: askedFor.includes(run) });
  }
  return work;
}
