// Lists the stored versions of files, from the catalog alone.
import { excluder, NameSet } from '../../archive/patterns.js';
import { asPlainPattern } from '../../shared/text/wildcards.js';
import { unquotedName } from '../../shared/text/quoting.js';
import type { Catalog } from '../catalog/catalog.js';
import { requireRuns } from '../catalog/choose-run.js';
import { isPlaced, isStored, type Entry } from '../records/entries.js';
import { partsOf, type Part, type Run, type Volume } from '../records/run.js';
import { hostOf, pathOnHost, patternsFor, shownName } from '../names/host-names.js';
import { volumesContaining } from '../tapes/archive-reader.js';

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
}

interface Matcher {
  matches(name: string): boolean;
  /** Every matching name contains one of these texts. */
  texts: string[];
}

/** A pattern may match from any component, so a bare file name works. A leading slash anchors it at the root. */
function matcherFor(patterns: string[], host: string | undefined): Matcher {
  const tidied = patternsFor(host, patterns).map((pattern) => pattern.replace(/^(\.\/)+/, '').replace(/^\/+$/, '*'));
  // Each pattern is also tried as a literal name, plain and unquoted, since names may contain brackets or backslashes.
  const all = [...tidied, ...tidied.map(asPlainPattern), ...tidied.map(unquotedName).map(asPlainPattern)];
  const isMatch = excluder(all);
  const { plainTexts } = new NameSet(all, { wildcards: true });
  return {
    matches: (name) => isMatch(pathOnHost(name, host)),
    texts: plainTexts.map((text) => text.replace(/^\//, '')),
  };
}

/** Returns the entries that have the data of the matching hard links. */
function linkedEntries(part: Part, catalog: Catalog, matcher: Matcher): Map<string, Entry | undefined> {
  const entries = new Map<string, Entry | undefined>();
  for (const { name, target } of catalog.entriesOf(part, matcher.texts)) {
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

function* versionsIn(part: Part, catalog: Catalog, matcher: Matcher): Generator<Version> {
  let linked: Map<string, Entry | undefined> | undefined;
  for (const entry of catalog.entriesOf(part, matcher.texts)) {
    const { name, target } = entry;
    if (!isStored(entry) || !matcher.matches(name)) continue;
    if (target !== undefined) linked ??= linkedEntries(part, catalog, matcher);
    const data = (target === undefined ? undefined : linked?.get(target)) ?? entry;
    yield {
      name: hostOf(part.archive.folder) === undefined ? `/${name}` : shownName(name),
      run: part.run,
      isInexact: data.flawed === true,
      size: data.size,
      mtime: dateOf(data),
      volumes: isPlaced(data) ? volumesContaining(part.archive, data) : part.archive.volumes,
    };
  }
}

/** Yields the versions from the oldest run to the latest. */
export function* findVersions(catalog: Catalog, patterns: string[]): Generator<Version> {
  requireRuns(catalog);
  for (const part of catalog.runs.flatMap(partsOf)) {
    yield* versionsIn(part, catalog, matcherFor(patterns, hostOf(part.archive.folder)));
  }
}
