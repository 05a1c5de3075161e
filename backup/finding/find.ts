// Lists the stored versions of files, from the catalog alone.
import type { AllCopies } from '../catalog/all-copies.js';
import type { Catalog } from '../catalog/catalog.js';
import { isAllowedBy, requireRuns, runsOnTape } from '../catalog/choose-run.js';
import { hostOf, shownName } from '../names/host-names.js';
import { timeOfRun } from '../names/labels.js';
import { isPlaced, isStored, type Entry } from '../records/entries.js';
import { partsOf, type CatalogArchive, type Part, type Run, type Volume } from '../records/run.js';
import { partsToRestore } from '../restoring/host-choice.js';
import { volumesContaining } from '../tapes/archive-reader.js';
import { Fates, type Fate } from './fates.js';
import { matcherFor, type NameMatcher } from './name-matcher.js';

export interface FindScope {
  ignoreCase?: boolean | undefined;
  /** Takes only the versions that lie on the tape of this name, in any copy. */
  tape?: string | undefined;
  /** These two go by the time of the backup. */
  since?: Date | undefined;
  until?: Date | undefined;
}

export interface Version {
  /** The absolute path, with HOST: in front for a file of another host. */
  name: string;
  run: Run;
  /** Format 1 records neither the size nor the time. */
  size: number | undefined;
  mtime: Date | undefined;
  volumes: Volume[];
  /** Whether the backup had a problem with the file, such as a change while it was read. */
  isInexact: boolean;
  fate: Fate;
}

/** A version as programs get it. */
export interface FileVersion extends Omit<Version, 'run' | 'volumes' | 'fate'> {
  /** The id of the backup that contains this version. */
  run: string;
  tapes: string[];
  /** Those of `tapes` from which it is known to be gone. */
  lostTapes: string[];
  /** Whether the latest backup has a file of this name, in whatever version. */
  isInLatest: boolean;
  /** Whether the latest backup has listed the file's folder, and found the file gone. */
  isDeleted: boolean;
}

export function describeVersion({ run, volumes, fate, ...version }: Version): FileVersion {
  return {
    ...version,
    run: run.id,
    tapes: volumes.map(({ tape }) => tape),
    lostTapes: volumes.filter(({ lost }) => lost).map(({ tape }) => tape),
    isInLatest: fate === 'present',
    isDeleted: fate === 'deleted',
  };
}

/** Returns the entries that have the data of the matching hard links. */
function linkedEntries(part: Part, catalog: Catalog, matcher: NameMatcher): Map<string, Entry | undefined> {
  const entries = new Map<string, Entry | undefined>();
  for (const { name, target } of catalog.entriesOf(part, matcher.needles)) {
    if (target !== undefined && matcher.matches(name)) entries.set(target, undefined);
  }
  for (const entry of catalog.entriesOf(part, [...entries.keys()])) {
    if (entries.has(entry.name)) entries.set(entry.name, entry);
  }
  return entries;
}

/** A file's time may be outside the range of a Date. */
function dateOf({ mtime }: Entry): Date | undefined {
  const date = new Date(mtime === undefined ? NaN : Number(BigInt(mtime) / 1_000_000n));
  return Number.isNaN(date.getTime()) ? undefined : date;
}

class Search {
  private readonly latest: Part[];

  constructor(
    private readonly catalog: AllCopies,
    private readonly patterns: string[],
    private readonly scope: FindScope,
  ) {
    const run = catalog.runs.findLast(({ unfinished }) => !unfinished) ?? catalog.runs.at(-1)!;
    this.latest = partsToRestore(run, catalog, undefined);
  }

  *versionsIn(part: Part): Generator<Version> {
    const { catalog } = this;
    const instances = this.instancesOf(part);
    if (instances.length === 0) return;
    const host = hostOf(part.archive.folder);
    const matcher = matcherFor(this.patterns, host, this.scope.ignoreCase);
    const isLatest = this.latest.some(({ archive }) => archive === part.archive);
    const fates = isLatest ? undefined : new Fates(this.latest, catalog, matcher.needles);
    let linked: Map<string, Entry | undefined> | undefined;
    for (const entry of catalog.entriesOf(part, matcher.needles)) {
      const { name, target } = entry;
      if (!isStored(entry) || !matcher.matches(name)) continue;
      if (target !== undefined) linked ??= linkedEntries(part, catalog, matcher);
      const data = (target === undefined ? undefined : linked?.get(target)) ?? entry;
      const volumes = this.volumesOf(data, instances);
      if (!volumes) continue;
      yield {
        name: host === undefined ? `/${name}` : shownName(name),
        run: part.run,
        size: data.size,
        mtime: dateOf(data),
        volumes,
        isInexact: data.flawed === true,
        fate: fates?.of(name) ?? 'present',
      };
    }
  }

  private instancesOf(part: Part): CatalogArchive[] {
    if (this.scope.tape === undefined) return [part.archive];
    const all = this.catalog.instancesOf(part).map(({ archive }) => archive);
    return all.filter(({ volumes }) => this.isOnTape(volumes));
  }

  private volumesOf(data: Entry, instances: CatalogArchive[]): Volume[] | undefined {
    const places = instances.map((archive) => (isPlaced(data) ? volumesContaining(archive, data) : archive.volumes));
    return places.find((volumes) => this.isOnTape(volumes));
  }

  private isOnTape(volumes: Volume[]): boolean {
    return this.scope.tape === undefined || volumes.some(({ tape }) => tape === this.scope.tape);
  }
}

/** Yields the versions from the oldest run to the latest. */
export function* findVersions(catalog: AllCopies, patterns: string[], scope: FindScope = {}): Generator<Version> {
  const { tape, since, until } = scope;
  requireRuns(catalog);
  if (tape !== undefined) runsOnTape(catalog, tape);
  const search = new Search(catalog, patterns, scope);
  const runs = catalog.runs.filter(({ id }) => timeOfRun(id) >= (since?.getTime() ?? 0) && isAllowedBy(until, id));
  for (const part of runs.flatMap(partsOf)) yield* search.versionsIn(part);
}
