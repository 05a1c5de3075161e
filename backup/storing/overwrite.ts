// Empties a tape for --overwrite. All that is destroyed is named, and an unreadable tape is refused.
import { identifyForeign } from '../../archive/tar/foreign.js';
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { volumeRefsOf, tapeArchivesOf, tapesOf, type Run, type Volume } from '../records/run.js';
import { parseLabel, timeOfRun } from '../names/labels.js';
import { hasSharedName, isNamedByContent, isSameTape, type TapeIdentity } from '../names/tape-names.js';
import { cannotOverwrite, type OverwriteTarget } from './overwrite-target.js';
import type { FileStart, MountedTape } from '../../archive/drive/mounted-tape.js';

interface Overwriting {
  address: string;
  /** The tape's identity before it is emptied. */
  identity: TapeIdentity;
  target: OverwriteTarget;
  catalog: Catalog;
  /** The ids of the run itself and of all that it was asked to build on. */
  needed: string[];
  onNotice: ((text: string) => void) | undefined;
}

interface Content extends Pick<FileStart, 'file' | 'label'> {
  /** What the file is, if another kind of program has written it. */
  kind: string | undefined;
}

async function contentOf(tape: MountedTape, address: string): Promise<Content[]> {
  const content: Content[] = [];
  await tape.rewind();
  for await (const { file, label, readError, bytes } of tape.starts()) {
    if (readError !== undefined) {
      const next = tape.adviceIfUnreadable;
      throw wrongVolume(
        address,
        `file ${file} of the tape cannot be read (${readError}), so it is not overwritten; ${next}`,
      );
    }
    if (bytes.length > 0) content.push({ file, label, kind: identifyForeign(bytes)?.what });
  }
  return content;
}

/** Returns one line for each backup, and one for all that other programs wrote. */
function describe(content: Content[], catalog: Catalog): Set<string> {
  const lines = new Set<string>();
  const foreign: string[] = [];
  for (const { file, label: text, kind } of content) {
    const label = parseLabel(text);
    if (label) {
      const whose = catalog.find(label.run) ? '' : ', which this catalog does not have';
      lines.add(`the backup ${label.run}, level ${label.level}, of the plan "${label.plan}"${whose}`);
    } else {
      const description = text === undefined ? kind : `labelled "${text}"`;
      foreign.push(description === undefined ? `file ${file}` : `file ${file} (${description})`);
    }
  }
  if (foreign.length > 0) lines.add(`what another program wrote: ${foreign.join(', ')}`);
  return lines;
}

/** Other cartridges may have a name that format 1 gave, so then only the labels tell what was on this one. */
function isCataloguedOn(volume: Volume, identity: TapeIdentity): boolean {
  return isSameTape(volume, identity) && !hasSharedName(volume);
}

/** Marks the run's volumes on the tape as lost, and returns whether it had any. Another name means a copy. */
function markLost(run: Run, identity: TapeIdentity, labels: Set<string | undefined>): boolean {
  const goesByLabels = (volume: Volume): boolean =>
    identity.name === identity.nameByContent || isNamedByContent(volume);
  const all = tapeArchivesOf(run).flatMap(volumeRefsOf);
  const onTape = all.filter(
    ({ volume, label }) =>
      !volume.lost && (isCataloguedOn(volume, identity) || (goesByLabels(volume) && labels.has(label))),
  );
  for (const { volume } of onTape) volume.lost = true;
  return onTape.length > 0;
}

async function updateCatalog(content: Content[], { identity, catalog, onNotice }: Overwriting): Promise<void> {
  const labels = new Set(content.map(({ label }) => label));
  const chains = new Map(catalog.runs.map((run) => [run, catalog.chainOf(run)]));
  const affected = new Set<Run>();
  for (const run of catalog.runs) {
    const wasOnTape = markLost(run, identity, labels);
    const volumes = run.archives.flatMap((archive) => archive.volumes);
    const wasNotedHere = volumes.some((volume) => isCataloguedOn(volume, identity));
    if (volumes.every(({ lost }) => lost) && (wasOnTape || wasNotedHere)) {
      await catalog.drop(run, 'overwritten', tapesOf(run));
      onNotice?.(`the backup ${run.id} is overwritten, and is taken out of the catalog`);
      affected.add(run);
    } else if (wasOnTape) {
      await catalog.save(run);
      if (volumes.some(({ lost }) => lost)) affected.add(run);
    }
  }
  for (const run of catalog.runs) {
    const isAffected = chains.get(run)?.some((needed) => affected.has(needed));
    if (isAffected) onNotice?.(`warning: the backup ${run.id} needed this tape, and can now be restored only in part`);
  }
}

/** The tape is emptied before the catalog is changed: one that refuses keeps its backups, and so must the catalog. */
export async function overwriteTape(tape: MountedTape, overwriting: Overwriting): Promise<void> {
  const { address, identity, target, catalog, needed, onNotice } = overwriting;
  const { name = '' } = identity;
  const content = await contentOf(tape, address);
  const runs = content.flatMap(({ label }) => parseLabel(label)?.run ?? []);
  if (runs.some((run) => needed.includes(run))) {
    throw wrongVolume(address, 'the tape holds a backup that this one builds on, so it is not overwritten');
  }
  const isNew = (run: string): boolean => timeOfRun(run) >= target.time && timeOfRun(run) <= Date.now();
  if (runs.some(isNew)) throw cannotOverwrite(address, `another job has added a backup to the tape ${name} meanwhile`);
  await tape.empty().catch((error: unknown) => {
    const reason = 'this tape or this login allows only appending; leave out --overwrite, or use another';
    throw hasCode(error, 'EACCES') ? new TapeError('EACCES', reason, { address }) : error;
  });
  for (const line of describe(content, catalog)) onNotice?.(`--overwrite destroys, on the tape ${name}, ${line}`);
  await updateCatalog(content, overwriting);
  await catalog.dropped.leaveTape(name);
}
