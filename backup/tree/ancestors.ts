// Records the folders and links above a plan's folders. No archive contains them, and the mode of one may be all that
// keeps a file private.
import { basename, dirname } from 'node:path';
import { Reporter } from '../../archive/reporter.js';
import { MemberMaker } from '../../archive/storing/member-maker.js';
import { childOf, realPathOf } from '../../archive/system/paths.js';
import { byPath } from '../../archive/system/location.js';
import { quickCalls } from '../../archive/system/quick-calls.js';
import { EntryReader } from '../../archive/walking/entry-reader.js';
import { attempt } from '../../shared/system/errors.js';
import { entryName, namesAbove } from '../records/entries.js';
import { folderMetadataOf } from '../catalog/index-builder.js';
import type { Ancestor, FolderMetadata } from '../records/run.js';
import type { Plan } from '../plan/plan.js';

export function pathsAbove(path: string): string[] {
  return namesAbove(entryName(path)).map((name) => `/${name}`);
}

/** Maps each link above the paths to its target, and each real folder above them to undefined. */
export function ancestorsOf(
  paths: string[],
  realPath: (path: string) => string | undefined,
): Map<string, string | undefined> {
  const ancestors = new Map<string, string | undefined>();
  for (const folder of new Set(paths.flatMap(pathsAbove))) {
    const real = realPath(folder);
    const parent = dirname(folder) === '/' ? '/' : realPath(dirname(folder));
    if (real === undefined || parent === undefined) continue;
    const own = childOf(parent, basename(folder));
    if (own !== real) ancestors.set(own, real);
    for (const above of pathsAbove(childOf(real, 'any'))) ancestors.set(above, undefined);
  }
  return ancestors;
}

/** Describes the ancestors that are not in `known`. A folder that cannot be read gets no metadata. */
export function localAncestorsOf(
  paths: string[],
  format: Plan['format'],
  known: ReadonlyMap<string, Ancestor>,
): Ancestor[] {
  const reporter = new Reporter('backup', '', {});
  const reader = new EntryReader(reporter, {}, { readsXattrs: format === 'pax' });
  let members: MemberMaker | undefined;
  const metadataAt = (path: string): FolderMetadata | undefined => {
    const at = byPath(path);
    const entry = reader.open({ at, typed: path, name: path, isSource: true, stats: quickCalls().stat(at, false) });
    if (!entry) return undefined;
    reader.close(entry);
    members ??= new MemberMaker({}, reporter);
    const member = members.memberFor(entry);
    return member.type === 'directory' ? folderMetadataOf(member, format) : undefined;
  };
  const ancestors = [...ancestorsOf(paths, (path) => attempt(() => realPathOf(path)))];
  return ancestors
    .filter(([path]) => !known.has(entryName(path)))
    .map(([path, real]) =>
      real === undefined
        ? { name: entryName(path), facts: attempt(() => metadataAt(path)) }
        : { name: entryName(path), leadsTo: entryName(real) },
    );
}
