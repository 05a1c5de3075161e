// Which archives a restore starts from, when a backup has several hosts, and may have missed some.
import { TapeError, usageError } from '../../shared/system/errors.js';
import type { Catalog } from '../catalog/catalog.js';
import { hasMissed, partsOf, partWith, sourceNameOf, type Part, type Run } from '../records/run.js';
import { canonicalHost, hostOf } from '../names/host-names.js';
import { isStreamName } from '../names/stream-names.js';
import { KIND, liesWithin, namesAbove, type Entry } from '../records/entries.js';
import { hasWildcard, standsFor } from '../names/wildcard-names.js';

export interface HostChoice {
  /** The host's name, or undefined for the machine that made the backup. */
  host: string | undefined;
}

const THIS_MACHINE = 'localhost';

/** Whether the run has stored something else at the stream's name, or a file where the stream needs a folder. */
function hasTakenName(run: Run, stream: string, catalog: Catalog): boolean {
  const above = namesAbove(stream);
  const isInTheWay = ({ name, standing }: Entry): boolean =>
    standing !== KIND.excluded &&
    (liesWithin(name, stream) || name === stream || (above.includes(name) && standing !== KIND.folder));
  for (const part of partsOf(run)) {
    for (const entry of catalog.entriesOf(part, [above[0] ?? stream])) if (isInTheWay(entry)) return true;
  }
  return false;
}

/** An old version of a stream must not displace what the run itself has. */
function standInForStream(stream: string, run: Run, earlier: Run[], catalog: Catalog): Part | undefined {
  const part = earlier.map((candidate) => partWith(stream, candidate)).findLast(Boolean);
  return part && !hasTakenName(run, stream, catalog) ? part : undefined;
}

/** For each folder or stream that the run has missed, returns its archive in the last earlier run that has it. */
function standIns(run: Run, catalog: Catalog): Part[] {
  const earlier = catalog.runs.slice(0, catalog.runs.indexOf(run)).filter(({ unfinished }) => !unfinished);
  const found = new Map<string, Part>();
  for (const missed of run.missed ?? []) {
    if (isStreamName(missed.folder)) {
      const part = standInForStream(missed.folder, run, earlier, catalog);
      if (part) found.set(missed.folder, part);
      continue;
    }
    const lastGood = earlier.findLast((candidate) => !hasMissed(candidate, missed.folder));
    if (!lastGood) continue;
    // That run may have expanded the wildcard, and then missed one of its folders.
    const older = hasWildcard(missed.folder) ? standIns(lastGood, catalog) : [];
    for (const part of [...partsOf(lastGood), ...older]) {
      const folder = sourceNameOf(part.archive) ?? '';
      if (standsFor(missed.folder, folder) && !partWith(folder, run)) found.set(folder, part);
    }
  }
  return [...found.values()];
}

export function partsToRestore(run: Run, catalog: Catalog, only: HostChoice | undefined): Part[] {
  const parts = [...partsOf(run), ...standIns(run, catalog)];
  return parts.filter(({ archive }) => !only || hostOf(archive.folder) === only.host);
}

export function chooseHost(given: string, run: Run, catalog: Catalog): HostChoice {
  const hosts = new Set(partsToRestore(run, catalog, undefined).map(({ archive }) => hostOf(archive.folder)));
  const name = canonicalHost(given).replace(/:$/, '');
  if (given === THIS_MACHINE && hosts.has(undefined) && hosts.has(name)) {
    throw usageError(`this plan dumps ${name} through ssh too; write "${name}:" for that, or "." for its own folders`);
  }
  if (hosts.has(name)) return { host: name };
  if ([THIS_MACHINE, '.'].includes(name) && hosts.has(undefined)) return { host: undefined };
  const known = [...hosts].map((host) => host ?? THIS_MACHINE).join(', ');
  throw new TapeError('ERR_NOT_FOUND', `the backup ${run.id} has nothing of a host named ${given}; it has ${known}`);
}

/** Converts a pattern to the catalog's form, which starts with the host in lower case. */
export function patternOfHost(pattern: string, only: HostChoice | undefined): string {
  const named = hostOf(pattern);
  if (named !== undefined) return canonicalHost(named) + pattern.slice(named.length);
  if (only?.host === undefined) return pattern;
  return `${only.host}:/${pattern.replace(/^(\.?(\/|$))+/, '')}`;
}
