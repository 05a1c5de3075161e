// Detects a file system that is unmounted or remounted during a walk. The archive would contain the bare mount point,
// or files that are gone.
import { attempt } from '../../shared/system/errors.js';
import { isInside } from '../../shared/text/names.js';
import type { Reporter } from '../reporter.js';
import { liesInOtherMount, realPathOf, rebased, type FileStats } from '../system/paths.js';
import { byPath, shortPath } from '../system/location.js';
import { kindOfMount, MountPoints, type Mount } from '../system/mount-points.js';
import { quickCalls } from '../system/quick-calls.js';
import type { Found } from './found.js';

export const MOUNT_CHANGED = 'ERR_MOUNT';

function liesIn(stats: FileStats, { id, device }: Mount): boolean {
  return stats.mount === undefined ? stats.dev === device : stats.mount === id;
}

function statNow(realPath: string): FileStats | undefined {
  return attempt(() => quickCalls().stat(byPath(realPath), false));
}

export interface SeenMount {
  mount: Mount;
  version: string | undefined;
}

/** A remote mount is not touched, as a stale one would hang. */
function versionOf(mount: Mount): string | undefined {
  return kindOfMount(mount) === 'remote' ? undefined : attempt(() => quickCalls().mountVersion(byPath(mount.path)));
}

export function seeMount(mount: Mount): SeenMount {
  return { mount, version: versionOf(mount) };
}

/** Returns false if the mount is gone, remounted or covered by another. Mount ids are soon reused. */
export function isAsSeen({ mount, version }: SeenMount, now: MountPoints): boolean {
  const present = now.find(mount);
  return present !== undefined && versionOf(present) === version;
}

export class MountWatch {
  /** The mounts when the walk entered its first folder. */
  private atStart: MountPoints | undefined;
  /** The mounts in the source that the walk has yet to meet, by their names as typed. */
  private readonly awaited = new Map<string, SeenMount>();
  private source: { typed: string; realPath: string } | undefined;

  constructor(private readonly reporter: Reporter) {}

  mountOf(stats: FileStats): Mount | undefined {
    this.atStart ??= new MountPoints();
    return this.atStart.of(stats) ?? new MountPoints().of(stats);
  }

  /** Call for a source that is entered. */
  begin({ typed, at }: Found, folder: number): void {
    this.atStart ??= new MountPoints();
    const realPath = attempt(() => realPathOf(shortPath({ folder, name: '.', path: at.path })));
    this.source = realPath === undefined ? undefined : { typed, realPath };
    if (realPath === undefined) return;
    for (const mount of this.atStart.within(realPath)) {
      this.awaited.set(rebased(mount.path, realPath, typed), seeMount(mount));
    }
  }

  get awaitsAny(): boolean {
    return this.awaited.size > 0;
  }

  awaits(typed: string): boolean {
    return this.awaited.has(typed);
  }

  /** Call for each folder that is opened, and each file that is done with. */
  meet(typed: string, stats: FileStats): void {
    const seen = this.awaited.size > 0 ? this.awaited.get(typed) : undefined;
    if (seen && liesIn(stats, seen.mount) && versionOf(seen.mount) === seen.version) this.awaited.delete(typed);
  }

  /** Call for what the walk leaves out on purpose. */
  pass(typed: string): void {
    for (const name of this.awaited.keys()) if (isInside(name, typed)) this.awaited.delete(name);
  }

  /**
   * Call when a source or a mount has been read, and is still open: until it is closed, no other can get its number.
   */
  leave({ typed, stats }: Found, mount: Mount | undefined): void {
    const { source } = this;
    if (!source || !mount) return;
    const realPath = rebased(typed, source.typed, source.realPath);
    const there = statNow(realPath);
    if (there && !liesInOtherMount(there, stats)) return;
    const now = new MountPoints();
    const isCovered = (now.at(realPath) ?? mount).id !== mount.id;
    if (isCovered || !now.find(mount)) this.report(typed);
  }

  /** Call at the end of a source. A mount that was not met may have lain under another, or have moved. */
  end(): void {
    if (this.awaited.size === 0) return;
    const now = new MountPoints();
    for (const [typed, seen] of this.awaited) if (!isAsSeen(seen, now)) this.report(typed);
    this.awaited.clear();
  }

  private report(typed: string): void {
    this.reporter.reportProblem(
      typed,
      MOUNT_CHANGED,
      'its file system was unmounted, or mounted anew, while the files were read',
    );
  }
}
