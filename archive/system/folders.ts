import {
  chmodSync,
  lstatSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  rmdirSync,
  statSync,
  unlinkSync,
  type BigIntStats,
} from 'node:fs';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { decodeName, fsPath } from '../../shared/text/names.js';
import type { Job } from '../job.js';
import type { MemberType } from '../tar/member.js';

/** In the order of their bytes. GNU tar looks names up in a listing by bisection, and deletes those it misses. */
export function namesIn(folder: string): string[] {
  const names = readdirSync(fsPath(folder));
  // Below the surrogates, strings sort as their bytes do.
  if (!names.some((name) => /[\ud800-\uffff]/.test(name))) return names.sort();
  return inByteOrder(readdirSync(fsPath(folder), 'buffer'));
}

export function inByteOrder(names: Buffer[]): string[] {
  return names.sort((a, b) => a.compare(b)).map(decodeName);
}

/** One that cannot be looked at comes first. */
export function inInodeOrder(names: string[], folder: string): string[] {
  const inodeOf = (name: string): bigint => ignoring(['EACCES', 'EIO'], () => lookAt(childOf(folder, name)))?.ino ?? 0n;
  const numbered = names.map((name) => ({ name, inode: inodeOf(name) }));
  return numbered.sort((a, b) => Number(a.inode - b.inode)).map(({ name }) => name);
}

export function linkTargetOf(path: string): string {
  return decodeName(readlinkSync(fsPath(path), 'buffer'));
}

export function realPathOf(path: string): string {
  return decodeName(realpathSync.native(fsPath(path), 'buffer'));
}

/** Joins without tidying: `a/..` is not `.` when `a` is a link. */
export function childOf(folder: string, name: string): string {
  return folder.endsWith('/') ? folder + name : `${folder}/${name}`;
}

export function pathFrom(cwd: string | undefined, name: string): string {
  return cwd === undefined || name.startsWith('/') ? name : childOf(cwd, name);
}

export function unusedNameBeside(path: string): string {
  return `${path.slice(0, path.lastIndexOf('/') + 1)}.tapewire-${Math.random().toString(36).slice(2, 10)}`;
}

/** Follows no link. Undefined if there is nothing of that name. */
export function lookAt(path: string): BigIntStats | undefined {
  return ignoring(['ENOTDIR'], () => lstatSync(fsPath(path), { bigint: true, throwIfNoEntry: false }));
}

export function areOneFile(path: string, otherPath: string): boolean {
  const stats = lookAt(path);
  const other = stats && lookAt(otherPath);
  return other !== undefined && stats !== undefined && identityOf(stats) === identityOf(other);
}

export function leadsToFolder(path: string): boolean {
  return ignoring(['ENOENT', 'ENOTDIR', 'ELOOP'], () => statSync(fsPath(path)).isDirectory()) ?? false;
}

export const TYPE_BITS = {
  fifo: 0o010000,
  'character-device': 0o020000,
  directory: 0o040000,
  'block-device': 0o060000,
  file: 0o100000,
  symlink: 0o120000,
} as const;
const TYPES_BY_BITS = new Map(Object.entries(TYPE_BITS).map(([type, bits]) => [bits as number, type as MemberType]));

/** What archiving needs of a file's status. */
export type FileFacts = Record<'mode' | 'nlink' | 'uid' | 'gid', number | bigint> &
  Pick<BigIntStats, 'dev' | 'rdev' | 'ino' | 'size' | 'mtimeNs' | 'ctimeNs'>;

/** A socket is `unknown`. */
export function typeOf(stats: FileFacts): MemberType {
  return TYPES_BY_BITS.get(Number(stats.mode) & 0o170000) ?? 'unknown';
}

/** Follows no link, and enters no other file system. */
export async function removeTree(path: string, job: Job, device?: number): Promise<void> {
  await job.pauseIfDue();
  const stats = lstatSync(fsPath(path));
  if (!stats.isDirectory()) return unlinkSync(fsPath(path));
  if (stats.dev !== (device ?? stats.dev)) {
    throw new TapeError('EXDEV', `${path} is another file system; unmount it first`);
  }
  if ((stats.mode & 0o700) !== 0o700) ignoring(['EPERM'], () => chmodSync(fsPath(path), 0o700));
  for (const name of namesIn(path)) await removeTree(childOf(path, name), job, stats.dev);
  rmdirSync(fsPath(path));
}
