// Teaches the catalog the further instances that a rebuild has found of runs that it has.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Reporter } from '../../archive/reporter.js';
import { Catalog } from '../catalog/catalog.js';
import { INDEX_PART } from '../names/labels.js';
import { isSameTape } from '../names/tape-names.js';
import { addTwin } from '../records/instances.js';
import {
  ownArchivesOf,
  partsOf,
  tapeArchivesOf,
  tapesOf,
  volumeRefsOf,
  type Run,
  type TapeArchive,
  type Volume,
} from '../records/run.js';
import type { FoundLabel } from './inventory.js';
import { isCut, placeVolumes, volumesOf, type Recovery } from './recover-run.js';
import { unpackIndex } from './tape-index.js';

/** Reads only the manifest, since the catalog has the run's indexes. */
async function manifestOf(
  labels: [FoundLabel, ...FoundLabel[]],
  scratch: string,
  { finder }: Recovery,
): Promise<Run | undefined> {
  const [{ run: id }] = labels;
  const catalog = new Catalog(scratch, []);
  catalog.beginDraft(id);
  try {
    return await unpackIndex(id, volumesOf(INDEX_PART, labels), catalog, finder.context.keyring);
  } finally {
    rmSync(join(scratch, id), { recursive: true, force: true });
  }
}

/** `labels` are of one time that a copy has written the run. Without an index, that copying was broken off. */
export async function addLaterSet(
  labels: [FoundLabel, ...FoundLabel[]],
  scratch: string,
  recovery: Recovery,
): Promise<void> {
  const [{ run: id, copyId }] = labels;
  const run = recovery.catalog.find(id)!;
  if (tapeArchivesOf(run).some((archive) => archive.copyId === copyId)) return;
  const set = await manifestOf(labels, scratch, recovery);
  for (const part of set ? partsOf(set) : []) placeVolumes(part, labels, recovery);
  for (const twin of set ? ownArchivesOf(set) : []) {
    const archive = ownArchivesOf(run).find(({ label }) => label === twin.label);
    if (archive) addTwin(archive, twin);
  }
  const spoiled = labels.map(({ tape }) => tape).filter((tape) => !tapesOf(run).includes(tape));
  if (spoiled.length > 0) run.spoiledTapes = [...new Set([...(run.spoiledTapes ?? []), ...spoiled])];
  await recovery.catalog.save(run);
}

const isOn = (volume: Volume | undefined, { tape, tapeId }: Pick<FoundLabel, 'tape' | 'tapeId'>): boolean =>
  volume !== undefined && isSameTape(volume, { name: tape, id: tapeId });

/**
 * Returns the tape that the volume was duplicated from, if the label is news. A twin's other volumes stay on their own
 * tapes until duplicates of those turn up too. Damage may have been duplicated, so the twin starts with that mark.
 */
function addDuplicate(archive: TapeArchive, found: FoundLabel): string | undefined {
  const index = found.volume - 1;
  const alike = [archive, ...(archive.twins ?? [])].filter((each) => volumeRefsOf(each)[index]?.label === found.text);
  const original = alike[0]?.volumes[index];
  if (!original || alike.some(({ volumes }) => isOn(volumes[index], found))) return undefined;
  const sharesVolume = (each: TapeArchive): boolean =>
    alike.some((other) => other !== each && isOn(other.volumes[index], { tapeId: undefined, ...each.volumes[index]! }));
  let twin = alike.find((each) => each !== archive && sharesVolume(each));
  if (!twin) {
    addTwin(archive, { ...structuredClone(alike[0]!), verified: undefined, exported: undefined });
    twin = archive.twins!.at(-1)!;
  }
  const { tape, tapeId, file } = found;
  twin.volumes[index] = { ...original, tape, tapeId, file, lost: undefined };
  if (original.layout && isCut(found, original)) twin.damaged = true;
  return original.tape;
}

/** Adds the duplicates that a program such as `dd` has made of whole tapes. They have their originals' labels. */
export async function addTapeTwins(catalog: Catalog, labels: FoundLabel[], reporter: Reporter): Promise<void> {
  const changed = new Set<Run>();
  for (const found of labels) {
    const run = catalog.find(found.run);
    for (const archive of run ? ownArchivesOf(run) : []) {
      const original = addDuplicate(archive, found);
      if (original === undefined) continue;
      changed.add(run!);
      const next = `if ${original} is gone, run "tapewire forget --tape ${original}"`;
      reporter.noticeOnce(
        `${found.tape} has copies of backups on ${original}, and the catalog now knows both; ${next}`,
      );
    }
  }
  for (const run of changed) await catalog.save(run);
}
