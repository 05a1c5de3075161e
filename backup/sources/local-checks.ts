// Looks at a plan's folders before anything is written. A run of a missing disk would become the latest backup.
import { lstatSync, opendirSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { loadSnapshot } from '../../archive/incremental/snapshot-file.js';
import { realPathOf } from '../../archive/system/folders.js';
import { MountPoints } from '../../archive/system/mount-points.js';
import { codeOf, ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import type { Catalog } from '../catalog/catalog.js';
import { partWith, type CatalogArchive, type Part } from '../catalog/run.js';
import type { Sources } from './sources.js';

export type SourceFacts = NonNullable<CatalogArchive['source']>;

function lookAt(path: string): Stats | undefined {
  try {
    return lstatSync(fsPath(path), { throwIfNoEntry: false });
  } catch (error) {
    throw new TapeError(codeOf(error) ?? 'EIO', `cannot read ${path}: ${reasonOf(error)}. Nothing was written`);
  }
}

function objectionToFolder(folder: string): string | undefined {
  const stats = lookAt(folder);
  if (!stats && /\/[\w@.-]+:[^/]/.test(folder)) return 'does not exist; write a folder of another host as HOST:/PATH';
  if (!stats) return 'does not exist; mount it, or correct the plan';
  if (stats.isSymbolicLink()) return 'is a link; name its target in the plan';
  if (!stats.isDirectory()) return 'is not a folder; name it under "files"';
  return undefined;
}

/** A mistyped folder must not cost a tape's room before it is noticed. */
export function checkSourcesExist({ folders, files }: Sources): void {
  for (const folder of folders) {
    const objection = objectionToFolder(folder);
    if (objection) throw new TapeError('ENOENT', `${folder} ${objection}. Nothing was written`);
  }
  const folder = files.find((file) => ignoring(['EACCES', 'ENOTDIR', 'ELOOP'], () => lookAt(file))?.isDirectory());
  if (folder) throw new TapeError('EISDIR', `${folder} is a folder; name it under "folders". Nothing was written`);
}

/** The folder itself, or the nearest one above it, that is a mount point. */
function mountPointOf(realPath: string, mountPoints: MountPoints): string {
  let path = realPath;
  while (!mountPoints.has(path)) path = dirname(path);
  return path;
}

function isEmptyFolder(folder: string): boolean {
  const listing = opendirSync(fsPath(folder));
  try {
    const first = listing.readSync();
    // A new file system has this one.
    return (first?.name === 'lost+found' ? listing.readSync() : first) === null;
  } finally {
    listing.closeSync();
  }
}

/** The identity leaves out the device number, which may change at any boot. An inode's number alone is soon reused. */
export function factsOfSource(folder: string): SourceFacts {
  const { ino, birthtimeNs } = lstatSync(fsPath(folder), { bigint: true });
  const realPath = realPathOf(folder);
  const mountPoints = new MountPoints();
  const mountPoint = mountPointOf(realPath, mountPoints);
  return {
    identity: `${ino} ${birthtimeNs}`,
    mountPoint,
    innerMounts: mountPoints.boundWithin(realPath, mountPoint),
    // The walk reports a folder that cannot be listed.
    isEmpty: ignoring(['EACCES'], () => isEmptyFolder(folder)) ?? false,
  };
}

export function lastStored(folder: string, catalog: Catalog): Part | undefined {
  const latest = catalog.runs.findLast((run) => partWith(folder, run));
  return latest && partWith(folder, latest);
}

export const MOUNT_ADVICE = 'mount it, or pass --accept-source-change if that is meant';
export const EMPTIED_TEXT = 'is empty, though it held files at the last backup';
export const REPLACED_TEXT = 'has been replaced by another, empty folder since the last backup';

/** Goes behind the folder's name. */
export function lostMountText(mountPoint: string, folder?: string): string {
  const subject = mountPoint === folder ? '' : `lies in ${mountPoint}, which `;
  return `${subject}was a mount point at the last backup, and is not now`;
}

export function sourceChanged(folder: string, suspicion: string): TapeError {
  return new TapeError('ERR_SOURCE', `${folder} ${suspicion}; ${MOUNT_ADVICE}. Nothing was written`);
}

export function isReplaced(before: SourceFacts, now: SourceFacts): boolean {
  return now.isEmpty && !before.isEmpty && now.identity !== before.identity;
}

/** What the folder was at the latest run that stored it. Of format 1, only the snapshot tells. */
function earlierFacts(folder: string, now: SourceFacts, catalog: Catalog): SourceFacts | undefined {
  const part = lastStored(folder, catalog);
  if (!part || part.archive.source || !now.isEmpty) return part?.archive.source;
  const [stored] = ignoring(['ERR_SNAPSHOT'], () => loadSnapshot(catalog.fileOf(part, 'gnuSnapshot')))?.folders ?? [];
  const isSame = stored === undefined || now.identity.startsWith(`${stored.inode} `);
  const isEmpty = stored?.listing ? stored.listing.length === 0 : part.archive.members <= 1;
  return { identity: isSame ? now.identity : '', mountPoint: '/', innerMounts: [], isEmpty };
}

function suspicionAbout(folder: string, before: SourceFacts, now: SourceFacts): string | undefined {
  if (!new MountPoints().has(before.mountPoint)) return lostMountText(before.mountPoint, realPathOf(folder));
  return isReplaced(before, now) ? REPLACED_TEXT : undefined;
}

/** Why a folder that is there seems to have lost its file system. */
export function suspicionAboutFolder(folder: string, catalog: Catalog): string | undefined {
  const now = factsOfSource(folder);
  const before = earlierFacts(folder, now, catalog);
  return before && suspicionAbout(folder, before, now);
}

export interface SourceOptions {
  /** Goes on though a folder seems to have lost its file system. */
  acceptSourceChange?: boolean | undefined;
  onNotice?: ((text: string) => void) | undefined;
}

export function checkSourcesUnchanged({ folders }: Sources, catalog: Catalog, options: SourceOptions): void {
  for (const folder of folders) {
    const now = factsOfSource(folder);
    const before = earlierFacts(folder, now, catalog);
    if (!before) continue;
    const suspicion = suspicionAbout(folder, before, now);
    if (suspicion && !options.acceptSourceChange) throw sourceChanged(folder, suspicion);
    if (suspicion) options.onNotice?.(`warning: ${folder} ${suspicion}`);
    else if (now.isEmpty && !before.isEmpty) {
      options.onNotice?.(`warning: ${folder} ${EMPTIED_TEXT}`);
    }
    // Containers make and drop such mounts all day, so this does not stop the run.
    for (const gone of before.innerMounts.filter((path) => !now.innerMounts.includes(path))) {
      options.onNotice?.(`warning: this backup lacks what was mounted on ${gone} at the last one`);
    }
  }
}
