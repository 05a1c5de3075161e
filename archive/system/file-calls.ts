// The Linux calls that Node lacks.
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { systemCall } from '../../shared/system/libc.js';
import { decodeName, encodeName } from '../../shared/text/names.js';
import { KIB } from '../../shared/text/sizes.js';
import { splitTime, type Extent, type Member } from '../tar/member.js';

export const HAS_LINUX_CALLS = process.platform === 'linux' && ['x64', 'arm64'].includes(process.arch);

const lseek = systemCall('int64 lseek(int, int64, int)');
const utimensat = systemCall('int utimensat(int, const void *, const void *, int)');
const syncfs = systemCall('int syncfs(int)');

type XattrCalls = Record<'list' | 'get' | 'set' | 'remove', ReturnType<typeof systemCall>>;

const xattrCalls = (prefix: string, subject: string): XattrCalls => ({
  list: systemCall(`long ${prefix}listxattr(${subject}, void *, size_t)`),
  get: systemCall(`long ${prefix}getxattr(${subject}, const void *, void *, size_t)`),
  set: systemCall(`int ${prefix}setxattr(${subject}, const void *, const void *, size_t, int)`),
  remove: systemCall(`int ${prefix}removexattr(${subject}, const void *)`),
});
/** glibc exports mknod and mknodat only from 2.33, so the kernel is called by number. Node needs only 2.28. */
const syscall = systemCall('long syscall(long, long, const void *, unsigned long, unsigned long)');
const SYS_MKNODAT = process.arch === 'arm64' ? 33 : 259;
/** The kernel would drop the higher bits, and make another device. */
const LARGEST_DEVICE = 0xffff_ffffn;
const OF_LINK = xattrCalls('l', 'const void *');
const OF_TARGET = xattrCalls('', 'const void *');
const OF_DESCRIPTOR = xattrCalls('f', 'int');

const SEEK_DATA = 3;
const SEEK_HOLE = 4;
export const AT_FDCWD = -100;
export const AT_SYMLINK_NOFOLLOW = 0x100;
export const UTIME_OMIT = (1n << 30n) - 2n;
/** The kernel's limit on a value, and on a list of names. */
const xattrSpace = Buffer.allocUnsafeSlow(64 * KIB);

export function cString(text: string): Buffer {
  return encodeName(`${text}\0`);
}

export function needLinux(what: string): void {
  if (!HAS_LINUX_CALLS) throw new TapeError('ENOSYS', `${what} need 64-bit Linux; use the system's tar for them`);
}

function seekExtents(fd: number, size: number): Extent[] {
  const extents: Extent[] = [];
  let from = 0;
  while (from < size) {
    const offset = ignoring(['ENXIO'], () => lseek(fd, from, SEEK_DATA));
    if (offset === undefined || offset >= size) return extents;
    from = Math.min(size, lseek(fd, offset, SEEK_HOLE));
    extents.push({ offset, length: from - offset });
  }
  return extents;
}

/** Returns where a file has data, or undefined if it has no holes, or the system cannot say. */
export function findExtents(fd: number, size: number): Extent[] | undefined {
  if (!HAS_LINUX_CALLS) return undefined;
  const extents = ignoring(['EINVAL', 'ENOTSUP'], () => seekExtents(fd, size));
  return extents?.[0]?.length === size ? undefined : extents;
}

export function splitDevice(rdev: bigint): NonNullable<Member['device']> {
  needLinux('device files');
  return {
    major: Number(((rdev >> 8n) & 0xfffn) | ((rdev >> 32n) & 0xfffff000n)),
    minor: Number((rdev & 0xffn) | ((rdev >> 12n) & 0xffffff00n)),
  };
}

/** Equivalent to the C library's `makedev`. */
export function joinDevice(major: number, minor: number): bigint {
  const low = BigInt((((major & 0xfff) << 8) | (minor & 0xff) | ((minor & 0xfff00) << 12)) >>> 0);
  return major >>> 12 || minor >>> 20 ? low | (BigInt(major >>> 12) << 44n) | (BigInt(minor >>> 20) << 32n) : low;
}

export function makeNode(path: string, mode: number, device: Member['device']): void {
  needLinux('device files and FIFOs');
  const number = device ? joinDevice(device.major, device.minor) : 0n;
  if (number > LARGEST_DEVICE) throw new TapeError('EINVAL', 'its device number is too large for Linux');
  syscall(SYS_MKNODAT, AT_FDCWD, cString(path), mode, number);
}

/** Sets the time to the nanosecond, whereas Node stops at microseconds. Follows no link. */
export function setExactTime(path: string, mtime: bigint): void {
  utimensat(AT_FDCWD, cString(path), BigInt64Array.of(0n, UTIME_OMIT, ...splitTime(mtime)), AT_SYMLINK_NOFOLLOW);
}

/** An open file, or the path of an object that cannot be opened. */
export type FdOrPath = number | string;

function callsFor(subject: FdOrPath, dereference = false): [calls: XattrCalls, argument: number | Buffer] {
  needLinux('extended attributes');
  if (typeof subject === 'number') return [OF_DESCRIPTOR, subject];
  return [dereference ? OF_TARGET : OF_LINK, cString(subject)];
}

export function xattrNames(subject: FdOrPath, { dereference }: { dereference?: boolean } = {}): string[] {
  const [{ list }, file] = callsFor(subject, dereference);
  const length = ignoring(['ENOTSUP'], () => list(file, xattrSpace, xattrSpace.length));
  return length ? decodeName(xattrSpace.subarray(0, length - 1)).split('\0') : [];
}

export function readXattrs(subject: FdOrPath, options: { dereference?: boolean }): Map<string, Buffer> | undefined {
  const names = xattrNames(subject, options);
  if (names.length === 0) return undefined;
  const [{ get }, file] = callsFor(subject, options.dereference);
  const xattrs = new Map<string, Buffer>();
  for (const name of names.sort()) {
    const valueLength = get(file, cString(name), xattrSpace, xattrSpace.length);
    xattrs.set(name, Buffer.from(xattrSpace.subarray(0, valueLength)));
  }
  return xattrs;
}

export function writeXattr(subject: FdOrPath, name: string, value: Buffer): void {
  const [{ set }, file] = callsFor(subject);
  set(file, cString(name), value, value.length, 0);
}

export function removeXattr(subject: FdOrPath, name: string): void {
  const [{ remove }, file] = callsFor(subject);
  remove(file, cString(name));
}

/** Writes out all that is dirty on an open file's file system. Going file by file would take many times as long. */
export function syncFileSystem(fd: number): void {
  if (HAS_LINUX_CALLS) ignoring(['ENOSYS'], () => syncfs(fd));
}
