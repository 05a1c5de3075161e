// Reads members from whichever instance of their archive has them whole. It stays with one for as long as that serves.
import type { Reporter } from '../../archive/reporter.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import type { Instance } from '../catalog/all-copies.js';
import { inCopy } from '../names/copy-names.js';
import { placesText } from '../names/labels.js';
import { shownName } from '../names/host-names.js';
import type { PlacedEntry } from '../records/entries.js';
import type { CatalogArchive, Part, Volume } from '../records/run.js';
import { ArchiveReader, volumesContaining, type TakeMember } from './archive-reader.js';
import { unitsOfEntry } from './checked-units.js';
import type { Choice, InstanceFinder } from './instance-finder.js';
import { mend } from './mending.js';
import type { Patches } from './patches.js';
import { isPerFileError } from './volumes-reader.js';

interface Reading extends Choice {
  reader: ArchiveReader;
}

interface Failure {
  reading: Reading;
  error: TapeError;
}

export class HealingReader {
  private readonly instances: Instance[];
  private readonly readings: Reading[] = [];
  /** The reading that is tried first, and the one that may be using a drive. */
  private preferred: Reading | undefined;
  private active: Reading | undefined;
  private patches: Patches | undefined;

  constructor(
    private readonly finder: InstanceFinder,
    private readonly part: Part,
    private readonly reporter: Reporter,
  ) {
    this.instances = finder.of(part);
  }

  /** Like that of `ArchiveReader`, but `take` is called again after a failure, while another instance is left. */
  withMember<T>(entry: PlacedEntry, take: TakeMember<T>): Promise<T> {
    const { active, instances } = this;
    return active && instances.length === 1 ? active.reader.withMember(entry, take) : this.tryInstances(entry, take);
  }

  /** Frees the drives for other calls. */
  async stop(): Promise<void> {
    await this.active?.reader.stop();
    await this.patches?.close();
    if (this.patches) this.preferred = undefined;
    this.patches = undefined;
  }

  private async tryInstances<T>(entry: PlacedEntry, take: TakeMember<T>): Promise<T> {
    const failures: Failure[] = [];
    for (;;) {
      const reading = (await this.nextFor(entry, failures)) ?? (await this.mended(entry, failures));
      if (!reading) throw this.errorOf(failures);
      if (reading !== this.active) await this.active?.reader.stop();
      this.active = reading;
      try {
        const result = await reading.reader.withMember(entry, take);
        if (reading !== this.preferred) this.prefer(reading, entry, failures);
        return result;
      } catch (error) {
        if (!isPerFileError(error) || hasCode(error, 'ERR_KEY')) throw error;
        this.preferred ??= reading;
        failures.push({ reading, error });
      }
    }
  }

  private async nextFor(entry: PlacedEntry, failures: Failure[]): Promise<Reading | undefined> {
    const { finder, preferred, readings, reporter } = this;
    const needed = (archive: CatalogArchive): Volume[] => volumesContaining(archive, entry);
    const isFirst = preferred !== undefined && failures.length === 0;
    if (isFirst && finder.isAtHand(preferred, needed(preferred.instance.archive))) return preferred;
    const left = this.instances.filter((instance) => !failures.some(({ reading }) => reading.instance === instance));
    if (left.length === 0) return undefined;
    const choice = await finder.choose(left, needed);
    if (isFirst && !choice.isAtHand) return preferred;
    const known = readings.find((reading) => reading.instance === choice.instance && reading.finder === choice.finder);
    const reading = known ?? { ...choice, reader: new ArchiveReader(choice.finder, choice.instance, reporter) };
    if (!known) readings.push(reading);
    return reading;
  }

  /** The last resort is to put the member together from the parts that each instance has. */
  private async mended(entry: PlacedEntry, failures: Failure[]): Promise<Reading | undefined> {
    const hasParts = ({ reading, error }: Failure): boolean =>
      error.code === 'ERR_HURT' || volumesContaining(reading.instance.archive, entry).length > 1;
    const [base, ...others] = failures.filter(hasParts).map(({ reading }) => reading);
    if (!base || others.length === 0 || failures.length > this.instances.length) return undefined;
    await this.stop();
    const { finder, instance } = base;
    const units = unitsOfEntry(instance, entry, finder.catalog);
    const { patches } = await mend(units, base, others, this.reporter);
    this.patches = patches;
    return { ...base, reader: new ArchiveReader(finder, instance, this.reporter, { patches, guessesPlaces: true }) };
  }

  private prefer(reading: Reading, entry: PlacedEntry, [failure]: Failure[]): void {
    const { archive } = reading.instance;
    const ofCopy = inCopy(reading.instance.copy);
    const places = placesText(volumesContaining(archive, entry)) + ofCopy;
    const source = this.readings.includes(reading) ? `read from ${places}` : 'put together from its copies';
    if (failure) this.reporter.noticeOnce(`${shownName(entry.name)}: ${failure.error.reason}, so it is ${source}`);
    else if (archive.volumes !== this.part.archive.volumes) {
      this.reporter.noticeOnce(
        `"${archive.label}" is read from ${placesText(archive.volumes)}${ofCopy}, which is at hand`,
      );
    }
    this.preferred = reading;
  }

  /** Damage goes before a tape that was not given, since what is left of a damaged file is saved. */
  private errorOf(failures: Failure[]): TapeError {
    const errors = failures.slice(0, this.instances.length).map(({ error }) => error);
    const { code } = errors.find((error) => error.code === 'ERR_HURT') ?? errors[0]!;
    return errors.length === 1 ? errors[0]! : new TapeError(code, errors.map(({ reason }) => reason).join('; and '));
  }
}
