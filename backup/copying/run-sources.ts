// Chooses the instance that each archive of a run is copied from, and mends it from the others where it must.
import type { Reporter } from '../../archive/reporter.js';
import { BLOCK } from '../../archive/tar/block.js';
import { TapeError } from '../../shared/system/errors.js';
import { isFullyIndexed, type Instance } from '../catalog/all-copies.js';
import { isPlaced } from '../records/entries.js';
import { isPartlyLost } from '../records/instances.js';
import { partsOf, volumeRefsOf, type Run } from '../records/run.js';
import { unitsOf } from '../tapes/checked-units.js';
import type { Choice, InstanceFinder } from '../tapes/instance-finder.js';
import { mend, type Mended } from '../tapes/mending.js';
import { isPerFileError } from '../tapes/volumes-reader.js';
import { intactBytes, mendedBytes, type SourceBytes } from './source-bytes.js';

export interface Source extends Choice {
  /** The length of the archive's label, which shows its format too. */
  start: number;
  bytes: () => SourceBytes;
  /** How many of its units no instance has whole. */
  unmended: number;
}

/** The copying has met something that other sources may get round. */
export const TRY_AGAIN = 'ERR_TRY_AGAIN';

/** The index is asked first, since the label on the tape may be damaged. */
async function startOf({ instance, finder }: Choice): Promise<number> {
  if (instance.archive.framing) return BLOCK;
  for (const entry of finder.catalog.entriesOf(instance)) if (isPlaced(entry)) return entry.offset;
  const { start } = await finder.find(volumeRefsOf(instance.archive)[0]!);
  return start.header;
}

export class RunSources {
  /** Set once damage has been met. From then on, every archive is read through before anything is written. */
  private isCareful = false;
  private readonly unavailable = new Map<Instance, TapeError>();
  private readonly all: Instance[][];
  private mended: Mended[] = [];

  constructor(
    run: Run,
    private readonly instances: InstanceFinder,
    private readonly reporter: Reporter,
  ) {
    const { copies } = instances.catalog;
    const isIndexed = (instance: Instance): boolean =>
      isFullyIndexed(instance.run) && !copies.get(instance.copy)?.damagedIndexOf(instance);
    this.all = partsOf(run).map((part) => instances.of(part).filter(isIndexed));
  }

  /** Returns a source for each archive, in their order. */
  async prepare(): Promise<Source[]> {
    await this.close();
    const sources: Source[] = [];
    for (const instances of this.all) sources.push(await this.sourceAmong(instances));
    return sources;
  }

  async close(): Promise<void> {
    for (const { patches } of this.mended.splice(0)) await patches.close();
  }

  private async sourceAmong(all: Instance[]): Promise<Source> {
    const left = all.filter((instance) => !this.unavailable.has(instance));
    if (all.length === 0) {
      throw new TapeError('ERR_CATALOG', 'its index in the catalog is damaged; see "tapewire verify"');
    }
    if (left.length === 0) throw this.unavailable.get(all[0]!)!;
    const choice = await this.instances.choose(left, ({ volumes }) => volumes);
    const { instance } = choice;
    try {
      if (left.length === 1 && isPartlyLost(instance.archive)) throw new TapeError('ERR_LOST', 'part of it is lost');
      if (!choice.isAtHand) await this.requireTapes(choice);
      const start = await startOf(choice);
      if (this.isCareful || !this.instances.isSound(instance)) return await this.mendedSource(choice, left, start);
      return {
        ...choice,
        start,
        unmended: 0,
        bytes: () => this.guarded(instance, intactBytes(choice, start, this.reporter)),
      };
    } catch (error) {
      if (!isPerFileError(error) || error.code === 'ERR_HURT') throw error;
      this.unavailable.set(instance, error);
      return this.sourceAmong(all);
    }
  }

  /** Asks for the tapes that a changer lacks. Otherwise each night would write the run's start, and fail. */
  private async requireTapes(choice: Choice): Promise<void> {
    const { finder, instance } = choice;
    if (!(await finder.drive.changer.list())) return;
    for (const ref of volumeRefsOf(instance.archive)) {
      if (!ref.volume.lost && !this.instances.isAtHand(choice, [ref.volume])) await finder.find(ref);
    }
  }

  private async mendedSource(base: Choice, all: Instance[], start: number): Promise<Source> {
    const { instance, finder } = base;
    const { archive } = instance;
    const others = this.choices(all.filter((other) => other !== instance));
    const mended = await mend(unitsOf(instance, finder.catalog, start), base, others, this.reporter);
    const { patches, unmended, refusal } = mended;
    this.mended.push(mended);
    if (refusal && unmended.length > 0) throw refusal;
    const damaged = archive.volumes.filter(({ layout }) =>
      patches.all.some((patch) => layout && patch.start < layout.end && layout.start < patch.end),
    );
    if (damaged.length > 0 && !refusal) {
      const outcome = unmended.length > 0 ? 'no other copy has all of those bytes' : 'it is mended on the way';
      this.reporter.noticeOnce(
        `"${archive.label}" is damaged on ${finder.noteDamage(archive, damaged)}, and ${outcome}`,
      );
    }
    return { ...base, start, unmended: unmended.length, bytes: () => mendedBytes(base, mended, start, this.reporter) };
  }

  private async *choices(instances: Instance[]): AsyncGenerator<Choice, undefined> {
    for (let left = instances; left.length > 0;) {
      const choice = await this.instances.choose(left, ({ volumes }) => volumes);
      left = left.filter((instance) => instance !== choice.instance);
      yield choice;
    }
  }

  private async *guarded(instance: Instance, bytes: SourceBytes): SourceBytes {
    try {
      yield* bytes;
    } catch (error) {
      if (!isPerFileError(error)) throw error;
      if (error.code === 'ERR_NO_TAPE') this.unavailable.set(instance, error);
      else this.isCareful = true;
      throw new TapeError(TRY_AGAIN, `"${instance.archive.label}": ${error.reason}`);
    }
  }
}
