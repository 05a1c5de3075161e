import { lstatSync, readdirSync, readlinkSync, realpathSync, statSync, type BigIntStats } from 'node:fs';
import { ignoring } from '../../shared/system/errors.js';
import { decodeName, encodeName, fsPath } from '../../shared/text/names.js';
import type { MemberType } from '../tar/member.js';

export function namesIn(folder: string): string[] {
  const names = readdirSync(fsPath(folder));
  const isUtf8 = !names.some((name) => name.includes('\ufffd'));
  return inByteOrder(isUtf8 ? names : readdirSync(fsPath(folder), 'buffer').map(decodeName));
}

/** GNU tar looks names up in a listing by bisection, and deletes those it misses. */
export function inByteOrder(names: string[]): string[] {
  // Below the surrogates, strings sort as their bytes do.
  if (!names.some((name) => /[\ud800-\uffff]/.test(name))) return names.sort();
  const encoded = names.map((name) => ({ name, bytes: encodeName(name) }));
  return encoded.sort((a, b) => a.bytes.compare(b.bytes)).map(({ name }) => name);
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf('/')) || '/';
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

/** Returns `path` with its ancestor `folder` replaced by `otherName`. */
export function rebased(path: string, folder: string, otherName: string): string {
  const inside = path.slice(childOf(folder, '').length);
  return inside === '' ? otherName : childOf(otherName, inside);
}

export function pathFrom(cwd: string | undefined, name: string): string {
  return cwd === undefined || name.startsWith('/') ? name : childOf(cwd, name);
}

export function unusedNameBeside(path: string): string {
  return `${path.slice(0, path.lastIndexOf('/') + 1)}.tapewire-${Math.random().toString(36).slice(2, 10)}`;
}

/** Follows no link. Returns undefined if there is nothing of that name. */
export function lstatIfExists(path: string): BigIntStats | undefined {
  return ignoring(['ENOTDIR'], () => lstatSync(fsPath(path), { bigint: true, throwIfNoEntry: false }));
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
export type FileStats = Record<'mode' | 'nlink' | 'uid' | 'gid', number | bigint> &
  Pick<BigIntStats, 'dev' | 'rdev' | 'ino' | 'size' | 'mtimeNs' | 'ctimeNs'> & {
    /** The id of the file's mount. Linux reports it from 5.8 on. */
    mount?: number | undefined;
  };

export function liesInOtherMount(file: FileStats, other: FileStats): boolean {
  return file.dev !== other.dev || file.mount !== other.mount;
}

/** Whether both describe one object, with no change between them. */
export function isSameState(a: FileStats, b: FileStats): boolean {
  const isSameObject = a.ino === b.ino && a.dev === b.dev && Number(a.mode) === Number(b.mode);
  return isSameObject && a.ctimeNs === b.ctimeNs && a.mtimeNs === b.mtimeNs && a.size === b.size;
}

/** A socket is `unknown`. */
export function typeOf(stats: FileStats): MemberType {
  return TYPES_BY_BITS.get(Number(stats.mode) & 0o170000) ?? 'unknown';
}
