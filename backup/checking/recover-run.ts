// The second step of a rebuild: makes one run's part of the catalog, from its index if it can, and else from its data.
import { existsSync, rmSync } from 'node:fs';
import type { Reporter } from '../../archive/reporter.js';
import { withoutVolumeNumber } from '../../archive/tar/volume-header.js';
import { syncPath } from '../../shared/system/durable-file.js';
import type { Catalog } from '../catalog/catalog.js';
import { fileHasSum } from '../records/line-file.js';
import {
  partsOf,
  soughtVolumesOf,
  type CatalogArchive,
  type Part,
  type Run,
  type TapeArchive,
} from '../records/run.js';
import { isSameTape } from '../names/tape-names.js';
import { CURRENT_FORMAT } from '../records/versions.js';
import { INDEX_PART, timeOfRun } from '../names/labels.js';
import type { VolumeFinder } from '../tapes/volume-finder.js';
import { scanArchive } from '../tapes/scan.js';
import type { Sighting, Survey } from './survey.js';

export interface Recovery {
  catalog: Catalog;
  survey: Survey;
  finder: VolumeFinder;
  reporter: Reporter;
  /** Called for each thing that the run had, and that the catalog will lack. */
  onLoss: (text: string) => void;
}

/** Returns the volumes of one archive, up to the first that was not found. */
export function volumesOf(part: number, sightings: Sighting[]): Sighting[] {
  const volumes: Sighting[] = [];
  for (;;) {
    const all = sightings.filter((sighting) => sighting.part === part && sighting.volume === volumes.length + 1);
    const next = all.find(({ isCopy }) => !isCopy) ?? all[0];
    if (!next) return volumes;
    volumes.push(next);
  }
}

/** Updates the manifest's positions to those at which the volumes were found. */
function placeVolumes({ run, archive }: Part, sightings: Sighting[], { survey, onLoss }: Recovery): void {
  for (const { volume, label } of soughtVolumesOf(archive)) {
    const all = sightings.filter(({ text }) => text === label);
    const seen = all.find(({ tape, tapeId }) => isSameTape(volume, { name: tape, id: tapeId })) ?? all[0];
    const isCut = seen?.lastRecord !== undefined && seen.lastRecord !== volume.layout?.lastRecord;
    if (seen) Object.assign(volume, { tape: seen.tape, tapeId: seen.tapeId, file: seen.file });
    if (seen && !isCut) continue;
    if (survey.tapes.some((tape) => isSameTape(volume, tape))) {
      archive.damaged = true;
      onLoss(`the backup ${run.id} is incomplete: "${label}" is damaged, or gone from the tape ${volume.tape}`);
    } else {
      onLoss(`the backup ${run.id} also needs the tape ${volume.tape}, which was not given`);
    }
  }
}

async function keepOrRemakeFiles(part: Part, { catalog, finder, reporter, onLoss }: Recovery): Promise<void> {
  const { run, archive } = part;
  const snapshotPath = catalog.fileOf(part, 'snapshot');
  if (archive.snapshot && fileHasSum(snapshotPath, archive.snapshot)) await syncPath(snapshotPath);
  else rmSync(snapshotPath, { force: true });
  if (archive.snapshot && !existsSync(snapshotPath)) reporter.notice(`a snapshot of the backup ${run.id} is lost`);
  if (!catalog.damagedIndexOf(part)) return syncPath(catalog.fileOf(part, 'index'));
  reporter.notice(`the index of "${archive.label}" is damaged, so the archive itself is read`);
  // The manifest knows the layouts better than a scan of a damaged tape would.
  const { facts } = await scanArchive(finder, archive, catalog.fileOf(part, 'index'), reporter);
  archive.index = facts.index;
  // The scan cannot name the files that had problems, and the next level would take them for stored.
  if (archive.inexact) delete archive.snapshot;
  if (!facts.doubt) return;
  archive.doubt = 'incomplete';
  onLoss(`the backup ${run.id} is incomplete: part of "${archive.label}" cannot be read`);
}

export async function recoverFromManifest(run: Run, sightings: Sighting[], recovery: Recovery): Promise<void> {
  for (const part of partsOf(run)) {
    placeVolumes(part, sightings, recovery);
    await keepOrRemakeFiles(part, recovery);
  }
}

/** Another host's folder may build on an earlier run than the rest. The index's label has the run's own base. */
function baseOfRun(sightings: Sighting[]): string | null {
  const index = sightings.find(({ part }) => part === INDEX_PART);
  const bases = (index ? [index] : sightings).flatMap(({ base }) => base ?? []);
  return bases.sort().at(-1) ?? null;
}

function ownBaseOf({ base }: Sighting, run: Run): Pick<CatalogArchive, 'base'> {
  return base === null || base === run.base ? {} : { base };
}

/** Returns undefined if nothing of the run can be read. */
export async function recoverFromData(
  first: Sighting,
  sightings: Sighting[],
  { catalog, finder, reporter, onLoss }: Recovery,
): Promise<Run | undefined> {
  const { run: id, level } = first;
  const base = baseOfRun(sightings);
  const time = timeOfRun(id);
  const order = Math.max(time, (catalog.find(base)?.order ?? 0) + 1);
  const run: Run = {
    id,
    time: new Date(time).toISOString(),
    order,
    level,
    base,
    problems: 0,
    exclude: [],
    above: [],
    archives: [],
  };
  const parts = Math.max(...sightings.map((sighting) => sighting.parts));
  const numbers = new Set(sightings.map(({ part }) => part).filter((part) => part !== INDEX_PART));
  let sealed = 0;
  for (const number of [...numbers].sort((a, b) => a - b)) {
    const seen = volumesOf(number, sightings);
    if (!seen[0]) continue;
    const onTape: TapeArchive = {
      // The scan detects the real format.
      format: CURRENT_FORMAT,
      label: withoutVolumeNumber(seen[0].text),
      volumes: seen.map(({ tape, tapeId, file }) => ({ tape, tapeId, file })),
    };
    const indexPath = catalog.fileOf({ run, number: run.archives.length + 1 }, 'index');
    const { facts, volumes, seal } = await scanArchive(finder, onTape, indexPath, reporter);
    const archive: CatalogArchive = { ...onTape, volumes, ...facts, ...ownBaseOf(seen[0], run) };
    if (seal) sealed++;
    run.problems += seal?.problems ?? 0;
    if (seal && archive.doubt) onLoss(`the backup ${id} is incomplete: "${archive.label}" is damaged`);
    if (archive.members > 0 || (seal && !archive.doubt)) run.archives.push(archive);
    else rmSync(indexPath);
  }
  if (sealed < parts) run.unfinished = true;
  return run.archives.length > 0 ? run : undefined;
}
