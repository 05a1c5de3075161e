// Empties a tape for --overwrite. Nothing is destroyed unnamed, or on a guess.
import { identifyForeign } from '../../archive/tar/foreign.js';
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { tapeArchivesOf, tapesOf, type Run } from '../catalog/run.js';
import { parseLabel } from '../labels.js';
import { soughtVolumesOf } from '../tapes/find-volume.js';
import type { FileStart, MountedTape } from '../tapes/mounted-tape.js';

interface Overwriting {
  address: string;
  /** The name that the tape has had. */
  name: string;
  /** False if other cartridges may have that name, so that only labels tell what was on this one. */
  isNameUnique: boolean;
  catalog: Catalog;
  /** The ids of the run itself and of all that it was asked to build on. */
  needed: string[];
  onNotice: ((text: string) => void) | undefined;
}

interface Content extends Pick<FileStart, 'file' | 'label'> {
  /** What it is, if another kind of program has written it. */
  kind: string | undefined;
}

async function contentOf(tape: MountedTape, address: string): Promise<Content[]> {
  const content: Content[] = [];
  await tape.rewind();
  for await (const { file, label, fault, bytes } of tape.starts()) {
    if (fault !== undefined) {
      const next = tape.adviceIfUnreadable;
      throw wrongVolume(
        address,
        `file ${file} of the tape cannot be read (${fault}), so it is not overwritten; ${next}`,
      );
    }
    if (bytes.length > 0) content.push({ file, label, kind: identifyForeign(bytes)?.what });
  }
  return content;
}

/** One line for each backup, and one for all that no backup wrote. */
function describe(content: Content[], catalog: Catalog): Set<string> {
  const lines = new Set<string>();
  const foreign: string[] = [];
  for (const { file, label: text, kind } of content) {
    const label = parseLabel(text);
    if (label) {
      const whose = catalog.find(label.run) ? '' : ', which this catalog does not have';
      lines.add(`the backup ${label.run}, level ${label.level}, of the plan "${label.plan}"${whose}`);
    } else {
      const remark = text === undefined ? kind : `labelled "${text}"`;
      foreign.push(remark === undefined ? `file ${file}` : `file ${file} (${remark})`);
    }
  }
  if (foreign.length > 0) lines.add(`what another program wrote: ${foreign.join(', ')}`);
  return lines;
}

/** Says whether the run had anything on the tape. */
function markLost(run: Run, tapeName: string | undefined, labels: Set<string | undefined>): boolean {
  const all = tapeArchivesOf(run).flatMap(soughtVolumesOf);
  const onTape = all.filter(({ volume, label }) => !volume.lost && (volume.tape === tapeName || labels.has(label)));
  for (const { volume } of onTape) volume.lost = true;
  return onTape.length > 0;
}

async function updateCatalog(content: Content[], overwriting: Overwriting): Promise<void> {
  const { catalog, onNotice } = overwriting;
  const name = overwriting.isNameUnique ? overwriting.name : undefined;
  const labels = new Set(content.map(({ label }) => label));
  const chains = new Map(catalog.runs.map((run) => [run, catalog.chainOf(run)]));
  const harmed = new Set<Run>();
  for (const run of catalog.runs) {
    const wasOnTape = markLost(run, name, labels);
    const volumes = run.archives.flatMap((archive) => archive.volumes);
    const wasNotedHere = volumes.some(({ tape }) => tape === name);
    if (volumes.every(({ lost }) => lost) && (wasOnTape || wasNotedHere)) {
      await catalog.drop(run, 'overwritten', tapesOf(run));
      onNotice?.(`the backup ${run.id} is overwritten, and is taken out of the catalog`);
      harmed.add(run);
    } else if (wasOnTape) {
      await catalog.save(run);
      if (volumes.some(({ lost }) => lost)) harmed.add(run);
    }
  }
  for (const run of catalog.runs) {
    const isHarmed = chains.get(run)?.some((needed) => harmed.has(needed));
    if (isHarmed) onNotice?.(`warning: the backup ${run.id} needed this tape, and can now be restored only in part`);
  }
}

/** Call before the catalog is changed: a tape that refuses this keeps its backups, and so must the catalog. */
export async function emptyTape(tape: MountedTape, refusal: () => TapeError): Promise<void> {
  await tape.rewind();
  await tape.device.operate('weof').catch((error: unknown) => {
    throw hasCode(error, 'EACCES') ? refusal() : error;
  });
}

/** Leaves the head at the start of the empty tape. */
export async function overwriteTape(tape: MountedTape, overwriting: Overwriting): Promise<void> {
  const { address, name, catalog, needed, onNotice } = overwriting;
  const content = await contentOf(tape, address);
  if (content.some(({ label }) => needed.includes(parseLabel(label)?.run ?? ''))) {
    throw wrongVolume(address, 'the tape holds a backup that this one builds on, so it is not overwritten');
  }
  const reason = 'this tape or this login allows only appending; leave out --overwrite, or use another';
  await emptyTape(tape, () => new TapeError('EACCES', reason, { address }));
  for (const line of describe(content, catalog)) onNotice?.(`--overwrite destroys, on the tape ${name}, ${line}`);
  await updateCatalog(content, overwriting);
  await catalog.dropped.leaveTape(name);
  await tape.rewind();
}
