// Takes runs, or a lost tape, out of the catalog. No tape is touched.
import { TapeError, usageError } from '../../shared/system/errors.js';
import { Catalog } from '../catalog/catalog.js';
import { requireRuns, runsOnTape } from '../catalog/choose-run.js';
import { describeChainDamage } from '../catalog/damage.js';
import { dataTapesOf, tapeArchivesOf, tapesOf, type Run } from '../records/run.js';

export interface ForgetScope {
  /** The ids of runs. */
  runs?: readonly string[] | undefined;
  /** The name of a tape that is lost. */
  tape?: string | undefined;
  /** Only reports what would happen. */
  dryRun?: boolean | undefined;
}

export interface Forgotten {
  /** The ids of the runs that have left the catalog. */
  dropped: string[];
  /** The runs that stay, and can be restored only in part. `needs` names the runs, or the tape, that they lack. */
  dependants: { run: string; needs: string[] }[];
  /** Whether a backup is left that can be restored whole. */
  hasWholeBackup: boolean;
}

function namedRuns(catalog: Catalog, ids: readonly string[]): Run[] {
  const runs = ids.map((id) => {
    const run = catalog.find(id.trim().toUpperCase());
    if (run) return run;
    throw new TapeError(
      'ERR_NOT_FOUND',
      `there is no backup ${id}; see "tapewire restore --backups". Nothing was forgotten`,
    );
  });
  return catalog.runs.filter((run) => runs.includes(run));
}

/** Unlike `runsOnTape`, this accepts a tape that has only dropped runs, or is only known to be bad. */
function runsOnLostTape(catalog: Catalog, tape: string): Run[] {
  const isNoted =
    catalog.dropped.all.some(({ tapes }) => tapes.includes(tape)) ||
    catalog.badTapes.all.some((bad) => bad.tape === tape);
  return isNoted ? catalog.runs.filter((run) => tapesOf(run).includes(tape)) : runsOnTape(catalog, tape);
}

function outcomeOf(catalog: Catalog, dropped: Run[], tape: string | undefined): Forgotten {
  const lackIn = (run: Run): string[] => {
    if (dropped.includes(run)) return [run.id];
    return tape !== undefined && dataTapesOf(run).includes(tape) ? [tape] : [];
  };
  const staying = catalog.runs.filter((run) => !dropped.includes(run));
  const needsOf = (run: Run): string[] => [...new Set(catalog.chainOf(run).flatMap(lackIn))];
  return {
    dropped: dropped.map(({ id }) => id),
    dependants: staying.map((run) => ({ run: run.id, needs: needsOf(run) })).filter(({ needs }) => needs.length > 0),
    hasWholeBackup: staying.some((run) => needsOf(run).length === 0 && !describeChainDamage(run, catalog)),
  };
}

async function markTapeLost(catalog: Catalog, lostTape: string): Promise<void> {
  for (const run of catalog.runs.filter((candidate) => tapesOf(candidate).includes(lostTape))) {
    const volumes = tapeArchivesOf(run).flatMap((archive) => archive.volumes);
    for (const volume of volumes) if (volume.tape === lostTape) volume.lost = true;
    run.spoiledTapes = run.spoiledTapes?.filter((tape) => tape !== lostTape);
    await catalog.save(run);
  }
  await catalog.badTapes.remove(({ tape }) => tape === lostTape);
  // The notes stay, in case the tape turns up. Its name is removed so that no run asks for it.
  for (const note of catalog.dropped.all.filter(({ tapes }) => tapes.includes(lostTape))) {
    await catalog.dropped.note({ ...note, tapes: note.tapes.filter((tape) => tape !== lostTape) });
  }
}

async function forgetIn(catalog: Catalog, { runs = [], tape, dryRun }: ForgetScope): Promise<Forgotten> {
  const onTape = tape === undefined ? [] : runsOnLostTape(catalog, tape);
  const whollyOnTape = onTape.filter((run) => dataTapesOf(run).every((name) => name === tape));
  const dropped = [...namedRuns(catalog, runs), ...whollyOnTape];
  const outcome = outcomeOf(catalog, dropped, tape);
  if (dryRun) return outcome;
  for (const run of dropped.toReversed()) await catalog.drop(run, 'forgotten', tapesOf(run));
  if (tape !== undefined) await markTapeLost(catalog, tape);
  return outcome;
}

export async function forgetBackups(catalogFolder: string, scope: ForgetScope): Promise<Forgotten> {
  const hasRuns = scope.runs !== undefined && scope.runs.length > 0;
  if (hasRuns === (scope.tape !== undefined)) throw usageError('name either runs to forget, or a tape');
  const catalog = new Catalog(catalogFolder);
  requireRuns(catalog);
  return scope.dryRun ? forgetIn(catalog, scope) : Catalog.change(catalogFolder, (locked) => forgetIn(locked, scope));
}
