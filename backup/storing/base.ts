// Chooses the run that a new one builds on, and checks that the tape still holds what the catalog believes.
import { hasCode, TapeError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { harmTo } from '../catalog/harm.js';
import { hasMissed, partsOf, partWith, tapeArchivesOf, type Part, type Run } from '../catalog/run.js';
import { formatOf } from '../formats/format.js';
import { soughtVolumesOf, type SoughtVolume } from '../tapes/find-volume.js';
import type { MountedTape } from '../tapes/mounted-tape.js';
import { stateOfVolume, type VolumeState } from '../tapes/volume-state.js';

/** Makes the run begin again, as a level 0. */
export function unusableBase(reason: string): TapeError {
  return new TapeError('ERR_BASE', reason);
}

export function objectionToChain(base: Run, catalog: Catalog): string | undefined {
  const missing = catalog.missingBaseOf(base);
  if (missing) return `the backup ${missing}, which this one would build on, is not in the catalog`;
  for (const run of catalog.chainOf(base)) {
    const harm = harmTo(run);
    if (harm) return `the backup ${run.id}, which this one would build on, is ${harm}`;
    for (const part of partsOf(run)) {
      if (!formatOf(part.archive).isCurrent) return `the backup ${run.id} is of an older format`;
      const path = catalog.damagedIndexOf(part);
      if (path) return `${path}, which a restore of this backup would need, is damaged`;
    }
  }
  return undefined;
}

export function latestLowerRun(catalog: Catalog, level: number): Run | undefined {
  return catalog.runs.findLast((run) => run.level < level && !run.unfinished);
}

/** Throws `ERR_BASE` if there is no run of a lower level, or the catalog knows the latest to be harmed. */
export function chooseBase(catalog: Catalog, level: number): Run {
  const base = latestLowerRun(catalog, level);
  if (!base) throw unusableBase('there is no backup of a lower level');
  const objection = objectionToChain(base, catalog);
  if (objection) throw unusableBase(objection);
  return base;
}

/** What a folder's archive builds on. If `base` has missed the folder, that is the last good one of a lower level. */
export function basePartOf(folder: string, base: Run, level: number, catalog: Catalog): Part | undefined {
  if (!hasMissed(base, folder)) return partWith(folder, base);
  const lastGood = catalog.runs.findLast((run) => run.level < level && !run.unfinished && !hasMissed(run, folder));
  return lastGood && !objectionToChain(lastGood, catalog) ? partWith(folder, lastGood) : undefined;
}

interface NotedVolume extends SoughtVolume {
  run: Run;
}

/** The volumes that the runs are believed to have on a tape, in the order of their positions. */
export function volumesNotedOn(tape: string, runs: Run[]): NotedVolume[] {
  const all = runs.flatMap((run) =>
    tapeArchivesOf(run)
      .flatMap(soughtVolumesOf)
      .map((sought) => ({ ...sought, run })),
  );
  return all.filter(({ volume }) => volume.tape === tape && !volume.lost).sort((a, b) => a.volume.file - b.volume.file);
}

async function labelsOn(tape: MountedTape): Promise<{ labels: Set<string | undefined>; isAllReadable: boolean }> {
  const labels = new Set<string | undefined>();
  let isAllReadable = true;
  await tape.rewind();
  try {
    for await (const { label, fault } of tape.starts()) {
      labels.add(label);
      isAllReadable &&= fault === undefined;
    }
  } catch (error) {
    if (!hasCode(error, 'ERR_STUCK')) throw error;
    isAllReadable = false;
  }
  return { labels, isAllReadable };
}

/** Compares one tape with the catalog, and marks there what has been lost. */
export class TapeAudit {
  private readonly states = new Map<string, VolumeState>();

  constructor(
    private readonly tape: MountedTape,
    private readonly name: string,
    private readonly catalog: Catalog,
    private readonly onNotice: ((text: string) => void) | undefined,
  ) {}

  /** Throws `ERR_BASE` unless every archive that the chain has on this tape is still there. */
  async check(chain: Run[]): Promise<void> {
    const needed = volumesNotedOn(this.name, chain).filter(({ archive, run }) => archive !== run.tapeIndex);
    const [last] = volumesNotedOn(this.name, this.catalog.runs).slice(-1);
    for (const noted of needed) await this.inspect(noted);
    // A write destroys all behind it, so if the last volume is there, the others are.
    if (last && (await this.inspect(last)) !== 'whole') await this.findOtherLosses();
    const harmed = needed.find(({ label }) => this.states.get(label) !== 'whole');
    if (harmed) throw unusableBase(`this backup would build on ${harmed.run.id}, which is no longer whole`);
  }

  private async findOtherLosses(): Promise<void> {
    const { labels, isAllReadable } = await labelsOn(this.tape);
    const noted = volumesNotedOn(this.name, this.catalog.runs);
    const lastPresent = noted.findLast(({ label }) => labels.has(label));
    // It may have lost its end.
    if (lastPresent) await this.inspect(lastPresent);
    for (const missing of noted.filter(({ label }) => !labels.has(label))) {
      const isBehindLast = !lastPresent || missing.volume.file > lastPresent.volume.file;
      if (isAllReadable && isBehindLast) await this.mark(missing, 'gone');
      else await this.inspect(missing);
    }
  }

  private async inspect(noted: NotedVolume): Promise<VolumeState> {
    const known = this.states.get(noted.label);
    if (known) return known;
    const { file } = noted.volume;
    const state = await stateOfVolume(this.tape, noted);
    await this.mark(noted, state);
    if (noted.volume.file !== file) await this.catalog.save(noted.run);
    return state;
  }

  private async mark({ run, archive, volume, label }: NotedVolume, state: VolumeState): Promise<void> {
    if (this.states.has(label)) return;
    this.states.set(label, state);
    if (state === 'whole' || (state === 'damaged' && archive.damaged)) return;
    if (state === 'gone') volume.lost = true;
    else archive.damaged = true;
    await this.catalog.save(run);
    const what = state === 'gone' ? 'has been erased or overwritten' : 'is damaged or cut short';
    this.onNotice?.(`warning: "${label}" on the tape ${this.name} ${what}; the catalog now says so`);
  }
}
