// Which of the mounts inside a plan's folder are stored with it.
import type { Reporter } from '../../archive/reporter.js';
import { rebased } from '../../archive/system/paths.js';
import { kindOfMount, MountPoints, type Mount } from '../../archive/system/mount-points.js';
import type { WalkHooks } from '../../archive/walking/tree-walk.js';
import { isInside } from '../../shared/text/names.js';
import type { SourceInfo } from '../records/run.js';

type Folder = Pick<FolderNow, 'path' | 'realPath'>;

export interface FolderNow {
  path: string;
  realPath: string;
  source: SourceInfo;
  isMountPoint(realPath: string): boolean;
  isExcluded(path: string): boolean;
}

export interface InnerMounts {
  stored: Mount[];
  /** The mounts that are not entered, by their paths as the plan would write them. */
  unentered: Map<string, Mount>;
}

export const UNKNOWN_MOUNT =
  'NOT stored: it is another file system, and only /proc tells its kind; name it under "folders", or exclude it';

export function remoteMountText({ type }: Mount): string {
  return `NOT stored: it is a network or FUSE mount (${type}); name it under "folders", or exclude it`;
}

/** `isLeftOut` tests for exclusions and the plan's other folders. A bind mount of the folder's own device is stored. */
export function innerMountsOf(folder: Folder, mounts: MountPoints, isLeftOut: (path: string) => boolean): InnerMounts {
  const inner: InnerMounts = { stored: [], unentered: new Map() };
  const ownDevice = mounts.containing(folder.realPath)?.device;
  const passed: string[] = [];
  for (const mount of mounts.within(folder.realPath)) {
    const path = rebased(mount.path, folder.realPath, folder.path);
    if (isLeftOut(path) || passed.some((outer) => isInside(path, outer))) continue;
    if (mount.device === ownDevice || kindOfMount(mount) === 'local') inner.stored.push(mount);
    else {
      inner.unentered.set(path, mount);
      passed.push(path);
    }
  }
  return inner;
}

/** Returns a test of whether a path lies in another of the plan's folders, which is itself inside `folder`. */
export function nestedTest(folder: string, all: Iterable<string>): (path: string) => boolean {
  const nested = [...all].filter((other) => other !== folder && isInside(other, folder));
  return (path) => nested.some((other) => isInside(path, other));
}

/** Decides which folders a local walk enters. The plan's other `folders` are skipped, as each has its own archive. */
export function mountRule(folders: ReadonlySet<string>, reporter: Reporter): WalkHooks['enters'] {
  return ({ typed, name }, crossing) => {
    if (folders.has(typed)) return false;
    const mount = crossing?.mount;
    if (crossing && !mount && new MountPoints().isEmpty) {
      reporter.reportProblem(name, 'EXDEV', UNKNOWN_MOUNT);
      return false;
    }
    const kind = mount ? kindOfMount(mount) : 'local';
    if (mount && kind === 'remote') reporter.reportProblem(name, 'EXDEV', remoteMountText(mount));
    return kind === 'local';
  };
}

export function lostInnerMount({ innerMounts }: SourceInfo, now: FolderNow): string | undefined {
  const inFolder = innerMounts.filter((path) => isInside(path, now.realPath));
  return inFolder.find((path) => !now.isMountPoint(path) && !now.isExcluded(rebased(path, now.realPath, now.path)));
}
