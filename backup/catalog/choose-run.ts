import { TapeError } from '../../shared/system/errors.js';
import { isShortRunId, timeOfRun } from '../names/labels.js';
import type { AllCopies } from './all-copies.js';
import type { Catalog } from './catalog.js';
import { allTapesOf, type Run } from '../records/run.js';

/** A time, or the id of a run, which may be short. */
export type RunSelector = Date | string;

/** Clocks of machines that share a catalog may differ by this much. */
const CLOCK_SKEW_MS = 60_000;
const MAX_NAMED = 5;

export function isDatedAfter(run: Run, time: number): boolean {
  return timeOfRun(run.id) > time + CLOCK_SKEW_MS;
}

export function requireRuns(catalog: Catalog): void {
  if (catalog.runs.length > 0) return;
  const next = 'if it was lost, run "tapewire restore --rebuild-catalog"';
  throw new TapeError('ERR_CATALOG', `there is no backup in ${catalog.folder}; ${next}`);
}

/** Returns the runs that were written to the tape, as their own copies have them. Throws if there are none. */
export function runsOnTape(catalog: AllCopies, name: string): Run[] {
  const all = [...catalog.copies.values()].flatMap(({ runs }) => runs);
  const runs = all.filter((run) => allTapesOf(run).includes(name));
  if (runs.length > 0) return runs;
  const known = [...new Set(all.flatMap(allTapesOf))].join(', ');
  throw new TapeError('ERR_NOT_FOUND', `the catalog has no backup on a tape named ${name}; its tapes are ${known}`);
}

/** Returns the one id that a short id stands for. Any other text, and one that fits no id, is returned as it is. */
export function wholeRunId(given: string, ids: string[]): string {
  const start = given.replace(/Z$/, '');
  const fitting = isShortRunId(given) ? [...new Set(ids)].filter((id) => id.startsWith(start)) : [];
  if (fitting.length < 2) return fitting[0] ?? given;
  const named = fitting.slice(0, MAX_NAMED).join(', ') + (fitting.length > MAX_NAMED ? ' and more' : '');
  throw new TapeError('ERR_NOT_FOUND', `${given} could be any of ${named}; give more of the id`);
}

export function isAllowedBy(at: RunSelector | undefined, id: string): boolean {
  if (typeof at === 'string') return id === at;
  // A time given to the second covers that whole second.
  const restOfSecond = at?.getMilliseconds() === 0 ? 999 : 0;
  return !at || timeOfRun(id) <= at.getTime() + restOfSecond;
}

function refuseIfMeantIsLocked(catalog: Catalog, run: Run | undefined, at: RunSelector | undefined): void {
  const meant = catalog.locked.after(run).findLast((id) => isAllowedBy(at, id));
  if (!meant) return;
  const next = `rebuild again with that key in --key-file${run ? `, or pass --at ${run.id} for the older backup` : ''}`;
  throw new TapeError('ERR_KEY', `the backup ${meant} is not in the catalog, as the rebuild lacked its key; ${next}`);
}

interface ChosenRun {
  run: Run;
  /** Why the run may not be the one that the user meant. */
  warning: string | undefined;
}

/** Returns the next run, if its date is later than that of its own successor, or than now. */
function misdatedSuccessor(run: Run, { runs }: Catalog): Run | undefined {
  const [next, afterNext] = runs.slice(runs.indexOf(run) + 1);
  const latestTrueTime = afterNext ? timeOfRun(afterNext.id) : Date.now();
  return next && isDatedAfter(next, latestTrueTime) ? next : undefined;
}

function warningAbout(run: Run, candidates: Run[], catalog: Catalog): string | undefined {
  const last = candidates.at(-1);
  if (last && last !== run) {
    return `the later backup ${last.id} was interrupted, or its end is lost; --at ${last.id} restores what it has`;
  }
  const misdated = misdatedSuccessor(run, catalog);
  return misdated && `the later backup ${misdated.id} was dated by a wrong clock; choose one by its id from --backups`;
}

/** Chooses the latest finished run up to `at`. */
export function chooseRun(catalog: Catalog, given: RunSelector | undefined): ChosenRun {
  const at =
    typeof given === 'string'
      ? wholeRunId(given, [...catalog.runs.map(({ id }) => id), ...catalog.locked.after(undefined)])
      : given;
  const candidates = catalog.runs.filter(({ id }) => isAllowedBy(at, id));
  const run = candidates.findLast(({ unfinished }) => !unfinished) ?? candidates.at(-1);
  refuseIfMeantIsLocked(catalog, run, at);
  requireRuns(catalog);
  if (run) return { run, warning: typeof at === 'string' ? undefined : warningAbout(run, candidates, catalog) };
  const which = typeof at === 'string' ? at : 'from that time or earlier';
  throw new TapeError('ERR_CATALOG', `there is no backup ${which}; see "tapewire restore --backups"`);
}
