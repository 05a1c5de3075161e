// The mounts that a plan's single files lie in. Under one that has gone, there may be a stale file of the same name.
import { basename, dirname } from 'node:path';
import { childOf, realPathOf } from '../../archive/system/paths.js';
import { MountPoints } from '../../archive/system/mount-points.js';
import { attempt } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import type { Catalog } from '../catalog/catalog.js';
import type { CatalogArchive } from '../records/run.js';
import type { Plan } from '../plan/plan.js';
import { lastStored, lostMountText, mountPointOf, sourceChanged, type SourceOptions } from './local-checks.js';
import { hasWildcard, standsFor } from '../names/wildcard-names.js';

type FileMounts = NonNullable<CatalogArchive['fileMounts']>;

export function mountsOfFiles(files: string[], plan: Plan, mounts: MountPoints): FileMounts {
  const patterns = plan.files.filter(hasWildcard);
  const found = new Map<string, FileMounts[number]>();
  let last = { folder: '', realPath: '', mountPoint: '/' };
  for (const file of files) {
    const folder = dirname(file);
    if (folder !== last.folder) {
      const realPath = attempt(() => realPathOf(folder)) ?? folder;
      last = { folder, realPath, mountPoint: mountPointOf(realPath, mounts) };
    }
    const mountPoint = mounts.at(childOf(last.realPath, basename(file)))?.path ?? last.mountPoint;
    const entry = patterns.find((pattern) => standsFor(pattern, file)) ?? file;
    if (mountPoint !== '/') found.set(`${entry}\0${mountPoint}`, { file, mountPoint });
  }
  return [...found.values()];
}

export function refusalOfFiles(plan: Plan, catalog: Catalog): Refusal | undefined {
  const before = lastStored(null, catalog)?.archive.fileMounts ?? [];
  const mounts = new MountPoints();
  const lost = before.find(
    ({ file, mountPoint }) => !mounts.has(mountPoint) && plan.files.some((entry) => standsFor(entry, file)),
  );
  return lost && refusal(`${lost.file} ${lostMountText(lost.mountPoint, lost.file)}`);
}

export function checkFileMounts(plan: Plan, catalog: Catalog, options: SourceOptions): void {
  const change = refusalOfFiles(plan, catalog);
  if (change && !options.acceptSourceChange) throw sourceChanged(change.reason);
  if (change) options.onNotice?.(`warning: ${change.reason}`);
}
