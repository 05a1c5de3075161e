// The second step of a rebuild: makes one run's part of the catalog, from its index if it can, and else from its data.
import { existsSync, rmSync } from 'node:fs';
import type { Reporter } from '../../archive/reporter.js';
import { syncPath } from '../../shared/system/durable-file.js';
import type { Catalog } from '../catalog/catalog.js';
import { fileHasSum } from '../records/line-file.js';
import {
  partsOf,
  volumeRefsOf,
  type CatalogArchive,
  type Part,
  type Run,
  type TapeArchive,
  type Volume,
} from '../records/run.js';
import { isSameTape } from '../names/tape-names.js';
import { CURRENT_FORMAT } from '../records/versions.js';
import { copyIdOf, INDEX_PART, labelText, timeOfRun } from '../names/labels.js';
import type { VolumeFinder } from '../tapes/volume-finder.js';
import { scanArchive, type Scan } from '../tapes/scan.js';
import type { FoundLabel, Inventory } from './inventory.js';

export interface Recovery {
  catalog: Catalog;
  inventory: Inventory;
  finder: VolumeFinder;
  reporter: Reporter;
  /** Called for each thing that the run had, and that the catalog will lack. */
  onLoss: (text: string) => void;
}

/** Returns the volumes of one archive, up to the first that was not found. */
export function volumesOf(part: number, labels: FoundLabel[]): FoundLabel[] {
  const volumes: FoundLabel[] = [];
  for (;;) {
    const all = labels.filter((found) => found.part === part && found.volume === volumes.length + 1);
    const next = all.find(({ isCopy }) => !isCopy) ?? all[0];
    if (!next) return volumes;
    volumes.push(next);
  }
}

export function isCut({ lastRecord }: FoundLabel, { layout }: Volume): boolean {
  return lastRecord !== undefined && lastRecord !== layout?.lastRecord;
}

/** Updates the manifest's positions to those at which the volumes were found. */
export function placeVolumes({ run, archive }: Part, labels: FoundLabel[], { inventory, onLoss }: Recovery): void {
  for (const { volume, label } of volumeRefsOf(archive)) {
    const all = labels.filter(({ text }) => text === label);
    const seen = all.find(({ tape, tapeId }) => isSameTape(volume, { name: tape, id: tapeId })) ?? all[0];
    if (seen) Object.assign(volume, { tape: seen.tape, tapeId: seen.tapeId, file: seen.file });
    if (seen && !isCut(seen, volume)) continue;
    if (inventory.tapes.some((tape) => isSameTape(volume, tape))) {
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
  if (archive.snapshot && !existsSync(snapshotPath)) reporter.noticeOnce(`a snapshot of the backup ${run.id} is lost`);
  const paths = catalog.pathsOf(part);
  if (!catalog.damagedIndexOf(part)) {
    if (archive.framing) await syncPath(paths.frames);
    return syncPath(paths.index);
  }
  reporter.noticeOnce(`the index of "${archive.label}" is damaged, so the archive itself is read`);
  // The manifest knows the layouts better than a scan of a damaged tape would.
  const { fields } = await scanArchive(finder, archive, paths, reporter);
  archive.index = fields.index;
  // A scan that finds no frames knows nothing of them, and leaves no file to restore.
  archive.framing &&= fields.framing;
  // The scan cannot name the files that had problems, and the next level would take them for stored.
  if (archive.inexact) delete archive.snapshot;
  if (!fields.doubt) return;
  archive.doubt = 'incomplete';
  onLoss(`the backup ${run.id} is incomplete: part of "${archive.label}" cannot be read`);
}

export async function recoverFromManifest(run: Run, labels: FoundLabel[], recovery: Recovery): Promise<void> {
  for (const part of partsOf(run)) {
    placeVolumes(part, labels, recovery);
    await keepOrRemakeFiles(part, recovery);
  }
}

/** Another host's folder may build on an earlier run than the rest. The index's label has the run's own base. */
function baseOfRun(labels: FoundLabel[]): string | null {
  const index = labels.find(({ part }) => part === INDEX_PART);
  const bases = (index ? [index] : labels).flatMap(({ base }) => base ?? []);
  return bases.sort().at(-1) ?? null;
}

function ownBaseOf({ base }: FoundLabel, run: Run): Pick<CatalogArchive, 'base'> {
  return base === null || base === run.base ? {} : { base };
}

/** Adds to the run what the scan of one archive has shown, and reports its damage. */
function noteScan(run: Run, { label }: TapeArchive, scan: Scan, onLoss: Recovery['onLoss']): void {
  const { fields, seal } = scan;
  // An age header does not name its recipients.
  if (fields.framing?.ageHeader) run.recipients = [];
  run.problems += seal?.problems ?? 0;
  if (scan.hasLostHeader) onLoss(`"${label}" cannot be opened with any key, since its age header is damaged`);
  if (seal && fields.doubt) onLoss(`the backup ${run.id} is incomplete: "${label}" is damaged`);
}

/** Returns undefined if nothing of the run can be read. */
export async function recoverFromData(
  first: FoundLabel,
  labels: FoundLabel[],
  { catalog, finder, reporter, onLoss }: Recovery,
): Promise<Run | undefined> {
  const { run: id, level } = first;
  const base = baseOfRun(labels);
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
  const parts = Math.max(...labels.map((found) => found.parts));
  const numbers = new Set(labels.map(({ part }) => part).filter((part) => part !== INDEX_PART));
  let sealed = 0;
  for (const number of [...numbers].sort((a, b) => a - b)) {
    const seen = volumesOf(number, labels);
    if (!seen[0]) continue;
    const onTape: TapeArchive = {
      // The scan detects the real format.
      format: CURRENT_FORMAT,
      label: labelText(seen[0]),
      ...copyIdOf(seen[0]),
      volumes: seen.map(({ tape, tapeId, file }) => ({ tape, tapeId, file })),
    };
    const paths = catalog.pathsOf({ run, number: run.archives.length + 1 });
    const scan = await scanArchive(finder, onTape, paths, reporter);
    const { fields, volumes, seal } = scan;
    noteScan(run, onTape, scan, onLoss);
    const archive: CatalogArchive = { ...onTape, volumes, ...fields, ...ownBaseOf(seen[0], run) };
    if (seal) sealed++;
    if (archive.members > 0 || (seal && !archive.doubt)) run.archives.push(archive);
    else for (const path of Object.values(paths)) rmSync(path, { force: true });
  }
  if (sealed < parts) run.unfinished = true;
  return run.archives.length > 0 ? run : undefined;
}
