// Checks a plan's folders before anything is written. A run of an unmounted disk would become the latest backup.
import { lstatSync, opendirSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { excluder } from '../../archive/patterns.js';
import { realPathOf } from '../../archive/system/paths.js';
import { MountPoints } from '../../archive/system/mount-points.js';
import { codeOf, ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { fsPath } from '../../shared/text/names.js';
import type { Catalog } from '../catalog/catalog.js';
import { partWith, type Part, type SourceInfo } from '../records/run.js';
import type { Plan } from '../plan/plan.js';
import { type FolderNow, lostInnerMount } from '../tree/inner-mounts.js';
import type { Sources } from './sources.js';

function lookAt(path: string): Stats | undefined {
  try {
    return lstatSync(fsPath(path), { throwIfNoEntry: false });
  } catch (error) {
    throw new TapeError(codeOf(error) ?? 'EIO', `cannot read ${path}: ${reasonOf(error)}. Nothing was written`);
  }
}

function requireFolder(folder: string): void {
  const refuse = (reason: string): TapeError => new TapeError('ENOENT', `${folder} ${reason}. Nothing was written`);
  const stats = lookAt(folder);
  if (!stats && /\/[\w@.-]+:[^/]/.test(folder)) {
    throw refuse('does not exist; write a folder of another host as HOST:/PATH');
  }
  if (!stats) throw refuse('does not exist; mount it, or correct the plan');
  if (stats.isSymbolicLink()) throw refuse('is a link; name its target in the plan');
  if (!stats.isDirectory()) throw refuse('is not a folder; name it under "files"');
}

/** A mistyped folder must not cost a tape's room before it is noticed. */
export function checkSourcesExist({ folders, files }: Sources): void {
  for (const folder of folders) requireFolder(folder);
  const folder = files.find((file) => ignoring(['EACCES', 'ENOTDIR', 'ELOOP'], () => lookAt(file))?.isDirectory());
  if (folder) throw new TapeError('EISDIR', `${folder} is a folder; name it under "folders". Nothing was written`);
}

/** Returns the path itself if it is a mount point, and else the nearest mount point above it. */
export function mountPointOf(realPath: string, mountPoints: MountPoints): string {
  let path = realPath;
  while (!mountPoints.has(path)) path = dirname(path);
  return path;
}

function isEmptyFolder(folder: string): boolean {
  const listing = opendirSync(fsPath(folder));
  try {
    const first = listing.readSync();
    // Even a new file system has lost+found.
    return (first?.name === 'lost+found' ? listing.readSync() : first) === null;
  } finally {
    listing.closeSync();
  }
}

/**
 * The identity leaves out the device number, which may change at any boot. An inode's number alone is soon reused.
 * The inner mounts are left to the archive.
 */
export function sourceInfoOf(folder: string): SourceInfo {
  const { ino, birthtimeNs } = lstatSync(fsPath(folder), { bigint: true });
  return {
    identity: `${ino} ${birthtimeNs}`,
    mountPoint: mountPointOf(realPathOf(folder), new MountPoints()),
    innerMounts: [],
    // The walk reports a folder that cannot be listed.
    isEmpty: ignoring(['EACCES'], () => isEmptyFolder(folder)) ?? false,
  };
}

export function lastStored(folder: string | null, catalog: Catalog): Part | undefined {
  const latest = catalog.runs.findLast((run) => partWith(folder, run));
  return latest && partWith(folder, latest);
}

export const MOUNT_ADVICE = 'mount it, or pass --accept-source-change if that is meant';
export const EMPTIED_TEXT = 'is empty, though it held files at the last backup';
const REPLACED_TEXT = 'has been replaced by another, empty folder since the last backup';

/** Returns a clause that follows the folder's name in a message. */
export function lostMountText(mountPoint: string, folder?: string): string {
  const subject = mountPoint === folder ? '' : `lies in ${mountPoint}, which `;
  return `${subject}was a mount point at the last backup, and is not now`;
}

export function sourceChanged(change: string): TapeError {
  return new TapeError('ERR_SOURCE', `${change}; ${MOUNT_ADVICE}. Nothing was written`);
}

function isReplaced(before: SourceInfo, now: SourceInfo): boolean {
  return now.isEmpty && !before.isEmpty && now.identity !== before.identity;
}

/** Refuses a folder that shows signs of having lost a file system since the last backup. */
export function refusalOfSource(before: SourceInfo, now: FolderNow): Refusal | undefined {
  if (!now.isMountPoint(before.mountPoint)) return refusal(lostMountText(before.mountPoint, now.realPath));
  const inner = lostInnerMount(before, now);
  if (inner) {
    return refusal(`holds ${inner}, which ${lostMountText(inner, inner)} (if it comes and goes, exclude it)`);
  }
  return isReplaced(before, now.source) ? refusal(REPLACED_TEXT) : undefined;
}

function compareWithLast(
  folder: string,
  { exclude }: Plan,
  catalog: Catalog,
): { change?: Refusal | undefined; isEmptied?: boolean } {
  const source = sourceInfoOf(folder);
  const part = lastStored(folder, catalog);
  const before = part && catalog.sourceOf(part, source);
  if (!before) return {};
  const mounts = new MountPoints();
  const isMountPoint = (path: string): boolean => mounts.has(path);
  const now = { path: folder, realPath: realPathOf(folder), source, isMountPoint, isExcluded: excluder(exclude) };
  return { change: refusalOfSource(before, now), isEmptied: source.isEmpty && !before.isEmpty };
}

export function refusalOfFolder(folder: string, plan: Plan, catalog: Catalog): Refusal | undefined {
  return compareWithLast(folder, plan, catalog).change;
}

export interface SourceOptions {
  /** Continues even if a folder seems to have lost its file system. */
  acceptSourceChange?: boolean | undefined;
  onNotice?: ((text: string) => void) | undefined;
}

export function checkSourcesUnchanged(
  plan: Plan,
  { folders }: Sources,
  catalog: Catalog,
  options: SourceOptions,
): void {
  for (const folder of folders) {
    const { change, isEmptied } = compareWithLast(folder, plan, catalog);
    if (change && !options.acceptSourceChange) throw sourceChanged(`${folder} ${change.reason}`);
    if (change || isEmptied) options.onNotice?.(`warning: ${folder} ${change?.reason ?? EMPTIED_TEXT}`);
  }
}
