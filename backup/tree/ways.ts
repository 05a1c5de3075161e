// Records the folders and links above a plan's folders. No archive contains them, and the mode of one may be all that
// keeps a file private.
import { basename, dirname } from 'node:path';
import { Reporter } from '../../archive/reporter.js';
import { MemberMaker } from '../../archive/storing/member-maker.js';
import { childOf, realPathOf } from '../../archive/system/folders.js';
import { byPath } from '../../archive/system/location.js';
import { quickCalls } from '../../archive/system/quick-calls.js';
import { EntryReader } from '../../archive/walking/entry-reader.js';
import { attempt } from '../../shared/system/errors.js';
import { entryName, namesAbove } from '../records/entries.js';
import { factsOf } from '../catalog/index-builder.js';
import type { Above, FolderFacts } from '../records/run.js';
import type { Plan } from '../plan/plan.js';

export function pathsAbove(path: string): string[] {
  return namesAbove(entryName(path)).map((name) => `/${name}`);
}

/** Maps each link above the paths to its target, and each real folder above them to undefined. */
export function waysTo(
  paths: string[],
  realPath: (path: string) => string | undefined,
): Map<string, string | undefined> {
  const ways = new Map<string, string | undefined>();
  for (const folder of new Set(paths.flatMap(pathsAbove))) {
    const real = realPath(folder);
    const parent = dirname(folder) === '/' ? '/' : realPath(dirname(folder));
    if (real === undefined || parent === undefined) continue;
    const own = childOf(parent, basename(folder));
    if (own !== real) ways.set(own, real);
    for (const above of pathsAbove(childOf(real, 'any'))) ways.set(above, undefined);
  }
  return ways;
}

/** Describes the ancestors that are not in `known`. A folder that cannot be read gets no metadata. */
export function localWaysTo(paths: string[], format: Plan['format'], known: ReadonlyMap<string, Above>): Above[] {
  const reporter = new Reporter('backup', '', {});
  const reader = new EntryReader(reporter, {}, { readsXattrs: format === 'pax' });
  let members: MemberMaker | undefined;
  const factsAt = (path: string): FolderFacts | undefined => {
    const at = byPath(path);
    const entry = reader.open({ at, typed: path, name: path, isSource: true, stats: quickCalls().look(at, false) });
    if (!entry) return undefined;
    reader.close(entry);
    members ??= new MemberMaker({}, reporter);
    const member = members.memberFor(entry);
    return member.type === 'directory' ? factsOf(member, format) : undefined;
  };
  const ways = [...waysTo(paths, (path) => attempt(() => realPathOf(path)))];
  return ways
    .filter(([path]) => !known.has(entryName(path)))
    .map(([path, real]) =>
      real === undefined
        ? { name: entryName(path), facts: attempt(() => factsAt(path)) }
        : { name: entryName(path), leadsTo: entryName(real) },
    );
}
