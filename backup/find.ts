// Lists the stored versions of files, from the catalog alone.
import { excluder } from '../archive/patterns.js';
import type { Catalog } from './catalog/catalog.js';
import { requireRuns } from './catalog/choose-run.js';
import { isPlaced, type Entry } from './catalog/entries.js';
import { partsOf, type Part, type Run, type Volume } from './catalog/run.js';
import { volumesHolding } from './tapes/archive-reader.js';

export interface Version {
  name: string;
  run: Run;
  /** A catalog of format 1 knows neither. */
  size: number | undefined;
  mtime: Date | undefined;
  volumes: Volume[];
}

/** A pattern matches from any component of a name, so a bare file name does. With a leading slash it starts at the root. */
function matcher(patterns: string[]): (name: string) => boolean {
  const tidied = patterns.map((pattern) => pattern.replace(/^(\.\/)+/, '').replace(/^\/+$/, '*'));
  // A name is tried as it stands too, since it may have brackets or a backslash in it.
  const asNames = tidied.map((pattern) => pattern.replace(/[*?[\\]/g, '\\$&'));
  const matches = excluder([...tidied, ...asNames]);
  return (name) => matches(`/${name}`);
}

/** The entries that hold the data of the matching hard links. */
function linkedEntries(
  part: Part,
  catalog: Catalog,
  matches: (name: string) => boolean,
): Map<string, Entry | undefined> {
  const entries = new Map<string, Entry | undefined>();
  for (const { name, target } of catalog.entriesOf(part)) {
    if (target !== undefined && matches(name)) entries.set(target, undefined);
  }
  for (const entry of catalog.entriesOf(part)) if (entries.has(entry.name)) entries.set(entry.name, entry);
  return entries;
}

function* versionsIn(part: Part, catalog: Catalog, matches: (name: string) => boolean): Generator<Version> {
  let linked: Map<string, Entry | undefined> | undefined;
  for (const entry of catalog.entriesOf(part)) {
    const { name, standing, target } = entry;
    if ((standing !== 'F' && standing !== 'H') || !matches(name)) continue;
    if (target !== undefined) linked ??= linkedEntries(part, catalog, matches);
    const data = (target === undefined ? undefined : linked?.get(target)) ?? entry;
    yield {
      name,
      run: part.run,
      size: data.size,
      mtime: data.mtime === undefined ? undefined : new Date(Number(BigInt(data.mtime) / 1_000_000n)),
      volumes: isPlaced(data) ? volumesHolding(part.archive, data) : part.archive.volumes,
    };
  }
}

/** The oldest run first. */
export function* findVersions(catalog: Catalog, patterns: string[]): Generator<Version> {
  requireRuns(catalog);
  const matches = matcher(patterns);
  for (const part of catalog.runs.flatMap(partsOf)) yield* versionsIn(part, catalog, matches);
}
