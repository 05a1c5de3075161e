// Takes runs, or a lost tape, out of the catalog. No tape is touched.
import { TapeError, usageError } from '../../shared/system/errors.js';
import { AllCopies, changeCatalogs } from '../catalog/all-copies.js';
import { Catalog } from '../catalog/catalog.js';
import { requireRuns, runsOnTape, wholeRunId } from '../catalog/choose-run.js';
import { describeChainDamage, describeDamage } from '../catalog/damage.js';
import { MAIN_COPY, timeOfCopyId } from '../names/copy-names.js';
import { findCopy } from '../plan/copy-plan.js';
import type { Plan } from '../plan/plan.js';
import { instancesOf, preferBestInstances } from '../records/instances.js';
import {
  allTapesOf,
  dataTapesOf,
  tapeArchivesOf,
  tapesOf,
  volumesOfRuns,
  type Run,
  type Volume,
} from '../records/run.js';

export interface ForgetScope {
  /** The ids of runs. */
  runs?: readonly string[] | undefined;
  /** The name of a tape that is lost. */
  tape?: string | undefined;
  /** Changes only the copy of this name. Alone, it forgets all of a copy that has left the plan. */
  copy?: string | undefined;
  /** Only reports what would happen. */
  dryRun?: boolean | undefined;
}

export interface Forgotten {
  /** The ids of the runs that have left the catalog. */
  dropped: string[];
  /** The runs that have lost a copy, and are whole on these other tapes. */
  elsewhere: { run: string; tapes: string[] }[];
  /** The runs that stay, and can be restored only in part. `needs` names the runs, or the tape, that they lack. */
  dependants: { run: string; needs: string[] }[];
  /** Set if a later tape has taken the name of the lost one. It stays in the catalog. */
  hasNamesake?: true;
  /** Whether a backup is left that can be restored whole. */
  hasWholeBackup: boolean;
}

/** What is to happen in the catalog of one copy. */
interface Change {
  catalog: Catalog;
  dropped: Run[];
  /** The runs that stay, as they are without the tape. */
  changed: Run[];
  /** The id of a later tape with the lost one's name. */
  namesake?: string | undefined;
}

function namedIds(catalogs: Catalog[], ids: readonly string[]): string[] {
  const known = catalogs.flatMap(({ runs }) => runs.map(({ id }) => id));
  return ids.map((given) => {
    const id = wholeRunId(given.trim().toUpperCase(), known);
    if (known.includes(id)) return id;
    const next = 'see "tapewire restore --backups". Nothing was forgotten';
    throw new TapeError('ERR_NOT_FOUND', `there is no backup ${given}; ${next}`);
  });
}

/** Unlike `runsOnTape`, this counts a tape that has only dropped runs, or is only known to be bad. */
function knowsTape({ runs, dropped, badTapes }: Catalog, tape: string): boolean {
  const names = [
    ...runs.flatMap(allTapesOf),
    ...dropped.all.flatMap(({ tapes }) => tapes),
    ...badTapes.all.map((bad) => bad.tape),
  ];
  return names.includes(tape);
}

function catalogsIn(all: AllCopies, { tape, copy }: ForgetScope): Catalog[] {
  const named = [...all.copies].filter(([name]) => name === (copy ?? name));
  const notFound = (reason: string): TapeError => new TapeError('ERR_NOT_FOUND', `${reason}. Nothing was forgotten`);
  if (named.length === 0) {
    throw notFound(`there is no copy "${copy}"; the catalog has ${[...all.copies.keys()].join(', ')}`);
  }
  if (tape === undefined) return named.map(([, catalog]) => catalog);
  const knowing = named.filter(([, catalog]) => knowsTape(catalog, tape));
  if (knowing.length === 1) return [knowing[0]![1]];
  // Two servers may each have a tape of that name.
  if (knowing.length > 1) {
    throw usageError(
      `the copies ${knowing.map(([name]) => name).join(' and ')} each have a tape ${tape}; name one with --copy`,
    );
  }
  runsOnTape(all, tape);
  throw notFound(`the copy ${copy} has no tape ${tape}`);
}

function hasNoData({ archives }: Run): boolean {
  return archives.flatMap(instancesOf).every(({ volumes }) => volumes.every(({ lost }) => lost));
}

/** Returns the id of the tape that was last written under this name, if the catalog still counts on an earlier one. */
function namesakeIn({ runs }: Catalog, name: string): string | undefined {
  const writes = runs.flatMap((run) =>
    tapeArchivesOf(run).flatMap(({ copyId, volumes }) =>
      volumes
        .filter(({ tape, tapeId, lost }) => tape === name && tapeId !== undefined && (!lost || hasNoData(run)))
        .map(({ tapeId }) => ({ tapeId, time: timeOfCopyId(copyId) })),
    ),
  );
  const latest = writes.sort((a, b) => a.time - b.time).at(-1)?.tapeId;
  return writes.some(({ tapeId }) => tapeId !== latest) ? latest : undefined;
}

function changeIn(catalog: Catalog, ids: string[], name: string | undefined): Change {
  if (name === undefined) return { catalog, dropped: catalog.runs.filter(({ id }) => ids.includes(id)), changed: [] };
  const namesake = namesakeIn(catalog, name);
  const isOnIt = ({ tape, tapeId }: Volume): boolean => tape === name && (!namesake || tapeId !== namesake);
  const withoutTape = (run: Run): Run => {
    const changed = structuredClone(run);
    for (const volume of volumesOfRuns([changed]).filter(isOnIt)) volume.lost = true;
    if (!namesake) changed.spoiledTapes = changed.spoiledTapes?.filter((tape) => tape !== name);
    preferBestInstances(changed);
    return changed;
  };
  const onTape = catalog.runs
    .filter((run) => (namesake ? volumesOfRuns([run]).some(isOnIt) : allTapesOf(run).includes(name)))
    .map(withoutTape);
  return { catalog, dropped: onTape.filter(hasNoData), changed: onTape.filter((run) => !hasNoData(run)), namesake };
}

function catalogAfter({ catalog, dropped, changed }: Change): Catalog {
  const staying = catalog.runs.filter((run) => !dropped.some(({ id }) => id === run.id));
  return new Catalog(
    catalog.folder,
    staying.map((run) => changed.find(({ id }) => id === run.id) ?? run),
  );
}

function outcomeOf(before: AllCopies, changes: Change[], tape: string | undefined): Forgotten {
  const after = new AllCopies(before.folder, [...changes.map(catalogAfter), ...before.copies.values()]);
  const touched = new Set(changes.flatMap(({ dropped, changed }) => [...dropped, ...changed]).map(({ id }) => id));
  const hasLostData = ({ id }: Run): boolean =>
    touched.has(id) && (tape === undefined || dataTapesOf(changes[0]!.catalog.find(id)!).includes(tape));
  const lackIn = (run: Run): string[] => {
    const left = after.find(run.id);
    if (!left) return [run.id];
    return hasLostData(run) && describeDamage(left) ? [tape ?? run.id] : [];
  };
  const needsOf = ({ id }: Run): string[] => [...new Set(before.chainOf(before.find(id)!).flatMap(lackIn))];
  const saved = after.runs.filter((run) => hasLostData(run) && !describeDamage(run));
  return {
    dropped: before.runs.map(({ id }) => id).filter((id) => !after.find(id)),
    elsewhere: saved.map((run) => ({ run: run.id, tapes: [...new Set(dataTapesOf(run))] })),
    dependants: after.runs.map((run) => ({ run: run.id, needs: needsOf(run) })).filter(({ needs }) => needs.length > 0),
    ...(changes.some(({ namesake }) => namesake) && { hasNamesake: true }),
    hasWholeBackup: after.runs.some((run) => !describeChainDamage(run, after)),
  };
}

async function apply({ catalog, dropped, changed, namesake }: Change, lostTape: string | undefined): Promise<void> {
  for (const run of dropped.toReversed()) await catalog.drop(run, 'forgotten', tapesOf(run));
  for (const run of changed) await catalog.save(run);
  if (lostTape === undefined || namesake) return;
  await catalog.badTapes.remove(({ tape }) => tape === lostTape);
  // The notes stay, in case the tape turns up. Its name is removed so that no run asks for it.
  for (const note of catalog.dropped.all.filter(({ tapes }) => tapes.includes(lostTape))) {
    await catalog.dropped.note({ ...note, tapes: note.tapes.filter((tape) => tape !== lostTape) });
  }
}

async function forgetIn(all: AllCopies, scope: ForgetScope): Promise<Forgotten> {
  const { runs = [], tape, dryRun } = scope;
  const catalogs = catalogsIn(all, scope);
  const ids = runs.length > 0 ? namedIds(catalogs, runs) : catalogs[0]!.runs.map(({ id }) => id);
  const changes = catalogs.map((catalog) => changeIn(catalog, ids, tape));
  const outcome = outcomeOf(all, changes, tape);
  for (const change of dryRun ? [] : changes) await apply(change, tape);
  return outcome;
}

export async function forgetBackups(plan: Plan, scope: ForgetScope): Promise<Forgotten> {
  const hasRuns = scope.runs !== undefined && scope.runs.length > 0;
  const isWholeCopy =
    !hasRuns &&
    scope.tape === undefined &&
    scope.copy !== undefined &&
    scope.copy !== MAIN_COPY &&
    !findCopy(plan, scope.copy);
  if (hasRuns === (scope.tape !== undefined) && !isWholeCopy) {
    throw usageError('name either runs to forget, or a tape, or a copy that has left the plan');
  }
  const all = new AllCopies(plan.catalog);
  requireRuns(all);
  if (scope.dryRun) return forgetIn(all, scope);
  const folders = [...all.copies.values()].map(({ folder }) => folder);
  return changeCatalogs(folders, (locked) => forgetIn(new AllCopies(plan.catalog, locked), scope));
}
