// What `verify` reads of each copy.
import { TapeError } from '../../shared/system/errors.js';
import type { AllCopies, Instance } from '../catalog/all-copies.js';
import { levelsFrom } from '../catalog/chain-walk.js';
import { chooseRun, requireRuns, runsOnTape, type RunSelector } from '../catalog/choose-run.js';
import { instancesOf, isSound } from '../records/instances.js';
import { ownArchivesOf, partsOf, type Run, type TapeArchive } from '../records/run.js';
import { partsToRestore } from '../restoring/host-choice.js';

export interface VerifyScope {
  /** Checks the backup of this time or id, and all that it builds on. The default is the latest backup. */
  at?: RunSelector | undefined;
  /** Checks all that is on the tape of this name. */
  tape?: string | undefined;
  all?: boolean | undefined;
  /** Checks only this copy. */
  copy?: string | undefined;
  /** Asks for exported tapes too, since the user is about to rely on them. */
  source?: boolean | undefined;
}

/** The archives and the indexes to read of each run of one copy, the oldest run first. */
export type Reading = Map<Run, { parts: Instance[]; indexes: TapeArchive[] }>;

/** Returns the labels of what a restore of the run reads. For a folder that it has missed, that is an earlier run's. */
export function labelsNeededBy(run: Run, catalog: AllCopies): Set<string> {
  const parts = partsToRestore(run, catalog, undefined).flatMap((latest) => levelsFrom(latest, catalog).parts);
  const archives = [...catalog.chainOf(run).flatMap(ownArchivesOf), ...parts.map(({ archive }) => archive)];
  return new Set(archives.map(({ label }) => label));
}

/** Returns the instances to read of an archive. A twin that is known to be bad is read only for its tape's sake. */
function chooser(catalog: AllCopies, { at, tape, all }: VerifyScope): <A extends TapeArchive>(archive: A) => A[] {
  if (tape !== undefined) {
    runsOnTape(catalog, tape);
    return (archive) => instancesOf(archive).filter(({ volumes }) => volumes.some((volume) => volume.tape === tape));
  }
  const labels = all ? undefined : labelsNeededBy(chooseRun(catalog, at).run, catalog);
  return (archive) =>
    labels?.has(archive.label) === false
      ? []
      : instancesOf(archive).filter((each) => each === archive || isSound(each));
}

export function readingsFor(catalog: AllCopies, scope: VerifyScope): Map<string, Reading> {
  requireRuns(catalog);
  const chosen = chooser(catalog, scope);
  const readings = new Map<string, Reading>();
  for (const [copy, { runs }] of catalog.copies) {
    const reading: Reading = new Map();
    for (const run of copy === (scope.copy ?? copy) ? runs : []) {
      const parts = partsOf(run).flatMap((part) => chosen(part.archive).map((archive) => ({ ...part, archive, copy })));
      const indexes = run.tapeIndex ? chosen(run.tapeIndex) : [];
      if (parts.length + indexes.length > 0) reading.set(run, { parts, indexes });
    }
    if (reading.size > 0) readings.set(copy, reading);
  }
  if (readings.size > 0) return readings;
  const names = [...catalog.copies.keys()].join(', ');
  throw new TapeError('ERR_NOT_FOUND', `the copy ${scope.copy} has nothing of that; the catalog's copies are ${names}`);
}

/** One archive to read. A run's index has no `part`. */
interface Step {
  run: Run;
  archive: TapeArchive;
  part?: Instance;
}

/** The twins come last, and tape by tape, since otherwise each archive would cost two changes of the tape. */
export function stepsOf(reading: Reading): Step[] {
  const own: Step[] = [];
  const twinsByTape = new Map<string | undefined, Step[]>();
  for (const [run, { parts, indexes }] of reading) {
    const ownArchives = new Set(ownArchivesOf(run));
    const steps: Step[] = [
      ...parts.map((part) => ({ run, archive: part.archive, part })),
      ...indexes.map((archive) => ({ run, archive })),
    ];
    for (const step of steps) {
      const tape = step.archive.volumes[0]?.tape;
      if (ownArchives.has(step.archive)) own.push(step);
      else if (twinsByTape.has(tape)) twinsByTape.get(tape)!.push(step);
      else twinsByTape.set(tape, [step]);
    }
  }
  return [own, ...twinsByTape.values()].flat();
}

export function bytesInScope(readings: Reading[], { tape }: VerifyScope): number {
  const runs = readings.flatMap((reading) => [...reading.values()]);
  const archives = runs.flatMap(({ parts, indexes }) => [...parts.map(({ archive }) => archive), ...indexes]);
  let bytes = 0;
  for (const volume of archives.flatMap(({ volumes }) => volumes)) {
    if (volume.layout && volume.tape === (tape ?? volume.tape)) bytes += volume.layout.end - volume.layout.start;
  }
  return bytes;
}
