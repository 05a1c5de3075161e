// The mounts and real paths of a run's sources, as they were when it began. A folder may be stored hours later.
import { excluder } from '../../archive/patterns.js';
import { realPathOf } from '../../archive/system/paths.js';
import { MountPoints, type Mount } from '../../archive/system/mount-points.js';
import { isAsSeen, seeMount, type SeenMount } from '../../archive/walking/mount-watch.js';
import { attempt, TapeError } from '../../shared/system/errors.js';
import type { Plan } from '../plan/plan.js';
import { mountsOfFiles } from './file-mounts.js';
import { innerMountsOf, nestedTest } from '../tree/inner-mounts.js';
import type { Sources } from './sources.js';
import { pathsAbove } from '../tree/ancestors.js';

/** Throw this before the seal is written, or a rebuild would take the archive for a backup. */
export function lostDuringRun(path: string): TapeError {
  return new TapeError(
    'ERR_SOURCE',
    `${path} was unmounted, or mounted anew, during the backup; make the backup again`,
  );
}

export class RunMounts {
  private readonly isExcluded: (path: string) => boolean;
  private readonly realFolders = new Set<string>();
  /** Keyed by folder, and by null for the single files. */
  private readonly atStart = new Map<string | null, { realPath?: string | undefined; mounts: SeenMount[] }>();

  constructor(
    plan: Plan,
    private readonly sources: Sources,
  ) {
    this.isExcluded = excluder(plan.exclude);
    const table = new MountPoints();
    for (const folder of sources.folders) {
      const realPath = attempt(() => realPathOf(folder));
      const mounts =
        realPath === undefined ? [] : this.storedIn(folder, realPath, table).concat(table.containing(realPath) ?? []);
      for (const path of realPath === undefined ? [] : [...pathsAbove(realPath), realPath]) this.realFolders.add(path);
      this.atStart.set(folder, { realPath, mounts: mounts.map(seeMount) });
    }
    const ofFiles = mountsOfFiles(sources.files, plan, table).flatMap(({ mountPoint }) => table.at(mountPoint) ?? []);
    this.atStart.set(null, { mounts: ofFiles.map(seeMount) });
  }

  /** Returns the mounts inside a folder that are stored with it. */
  storedIn(folder: string, realPath: string, table = new MountPoints()): Mount[] {
    if (table.within(realPath).length === 0) return [];
    const isNested = nestedTest(folder, this.sources.folders);
    return innerMountsOf({ path: folder, realPath }, table, (path) => this.isExcluded(path) || isNested(path)).stored;
  }

  /** Whether one of the run's folders lay at or below this real path. */
  wasFolder(path: string): boolean {
    return this.realFolders.has(path);
  }

  /** Throws unless the folder, or with null the single files, still lie in the same mounts. */
  check(folder: string | null): void {
    const { realPath, mounts = [] } = this.atStart.get(folder) ?? {};
    const table = new MountPoints();
    const own = realPath === undefined ? undefined : table.containing(realPath);
    const covering = own && !mounts.some(({ mount }) => mount.id === own.id) ? own : undefined;
    const changed = mounts.find((seen) => !isAsSeen(seen, table))?.mount ?? covering;
    if (changed) throw lostDuringRun(changed.path);
  }

  /** Returns the folder's real path. Throws if a link above the folder has changed. */
  checkRealPath(folder: string): string {
    const { realPath } = this.atStart.get(folder) ?? {};
    if (realPath !== undefined && attempt(() => realPathOf(folder)) === realPath) return realPath;
    throw new TapeError(
      'ERR_SOURCE',
      `${folder} does not lead where it did when the backup began; make the backup again`,
    );
  }
}
