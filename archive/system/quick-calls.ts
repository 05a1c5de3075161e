// The calls that are made for every file. Node's wrappers cost about as much again as the calls themselves, which is
// most of the time that a small file takes, so on Linux they go straight to the C library.
import * as fs from 'node:fs';
import { constants } from 'node:os';
import { promisify } from 'node:util';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { native, systemCall, systemCallOnThread } from '../../shared/system/libc.js';
import { decodeName, fsPath } from '../../shared/text/names.js';
import { KIB } from '../../shared/text/sizes.js';
import { NANOSECONDS, splitTime } from '../tar/member.js';
import {
  AT_FDCWD,
  AT_SYMLINK_NOFOLLOW,
  cString,
  HAS_LINUX_CALLS,
  joinDevice,
  readXattrs,
  UTIME_OMIT,
  type FdOrPath,
} from './file-calls.js';
import { inByteOrder, isSameState, namesIn, type FileStats } from './paths.js';
import { nodePath, shortPath, type Location } from './location.js';

interface QuickCalls {
  stat(at: Location, follow: boolean): FileStats;
  /** Follows no link at the end. */
  lstatOnThread(path: string): Promise<FileStats>;
  fstat(fd: number): FileStats;
  /** Returns a value that changes on a remount, even if the mount id is reused. Linux supports that from 6.8 on. */
  mountVersion(at: Location): string;
  open(at: Location, bits: number, mode: number): number;
  /** The names in a folder that has just been opened, in the order of their bytes. */
  list(folder: Location): string[];
  rename(from: Location, to: Location): unknown;
  close(fd: number): unknown;
  read(fd: number, into: Buffer, position: number): number;
  write(fd: number, bytes: Buffer, position: number): number;
  setOwner(fd: number, uid: number, gid: number): unknown;
  setMode(fd: number, mode: number): unknown;
  setTime(fd: number, mtime: bigint): unknown;
  setTimeOnThread(fd: number, mtime: bigint): Promise<unknown>;
  /** Whether the open file is still the one that `stats` describe, with no change since. */
  isUnchanged(fd: number, stats: FileStats): boolean;
  /** Returns one extended attribute, or undefined if the file lacks it or is gone. */
  xattr(subject: FdOrPath, name: string, follow: boolean): Buffer | undefined;
}

/** Formats a time for Node, which takes a negative number to mean "now" but a string literally. */
export function nodeTime(time: bigint): string {
  return (Number(time / 1000n) / 1e6).toFixed(6);
}

function xattrOfAll(subject: FdOrPath, name: string, dereference: boolean): Buffer | undefined {
  return ignoring(['ENOSYS', 'ENOENT'], () => readXattrs(subject, { dereference }))?.get(name);
}

const THROUGH_NODE: QuickCalls = {
  xattr: xattrOfAll,
  stat: (at, follow) => (follow ? fs.statSync : fs.lstatSync)(nodePath(at), { bigint: true }),
  lstatOnThread: (path) => fs.promises.lstat(fsPath(path), { bigint: true }),
  mountVersion: (at) => String(fs.lstatSync(nodePath(at), { bigint: true }).ino),
  fstat: (fd) => fs.fstatSync(fd, { bigint: true }),
  open: (at, bits, mode) => fs.openSync(nodePath(at), bits, mode),
  list: (folder) => namesIn(shortPath(folder)),
  rename: (from, to) => fs.renameSync(nodePath(from), nodePath(to)),
  close: fs.closeSync,
  read: (fd, into, position) => fs.readSync(fd, into, 0, into.length, position),
  write: (fd, bytes, position) => fs.writeSync(fd, bytes, 0, bytes.length, position),
  setOwner: fs.fchownSync,
  setMode: fs.fchmodSync,
  setTime: (fd, mtime) => fs.futimesSync(fd, new Date(), nodeTime(mtime)),
  setTimeOnThread: (fd, mtime) => promisify(fs.futimes)(fd, new Date(), nodeTime(mtime)),
  isUnchanged: (fd, stats) => isSameState(fs.fstatSync(fd, { bigint: true }), stats),
};

const O_CLOEXEC = 0o2000000;
const AT_NO_AUTOMOUNT = 0x800;
const AT_EMPTY_PATH = 0x1000;
const STATX_BASIC_STATS = 0x7ff;
const STATX_MNT_ID = 0x1000;
const STATX_MNT_ID_UNIQUE = 0x4000;
/** The size of `struct statx`, and the offsets of its fields. */
const STATX_BYTES = 256;
const STATX = {
  mask: 0,
  nlink: 16,
  uid: 20,
  gid: 24,
  mode: 28,
  ino: 32,
  size: 40,
  ctime: 96,
  mtime: 112,
  rdev: 128,
  dev: 136,
  mount: 144,
};
/** In a `struct linux_dirent64`. */
const DIRENT = { length: 16, name: 19 };
/** glibc exports getdents64 only from 2.30. */
const SYS_GETDENTS64 = process.arch === 'arm64' ? 61 : 217;
const FUTIMENS = 'int futimens(int, const void *)';
const STATX_CALL = 'int statx(int, const char *, int, uint32, void *)';
const LOW_16_BITS = 0xffff;
const LOW_32_BITS = 0xffffffffn;

const pathArgument = (path: string): string | Buffer => {
  // C would stop at a NUL, and so take another file for this one.
  if (path.includes('\0')) throw new TapeError('EINVAL', 'a name cannot hold a NUL');
  return typeof fsPath(path) === 'string' ? path : cString(path);
};

/** Most files lack the attribute, and an error object for each would cost far more than the call. */
function xattrThroughLibc(): QuickCalls['xattr'] {
  const { libc, koffi } = native();
  const sizeCall = (name: string, subject: string): ((...parameters: unknown[]) => number) =>
    libc.func(`long ${name}(${subject}, const char *, void *, size_t)`);
  const ofTarget = sizeCall('getxattr', 'const char *');
  const ofLink = sizeCall('lgetxattr', 'const char *');
  const ofDescriptor = sizeCall('fgetxattr', 'int');
  const { ENODATA, ENOTSUP } = constants.errno;
  return (subject, name, follow) => {
    const ofPath = follow ? ofTarget : ofLink;
    const size =
      typeof subject === 'number' ? ofDescriptor(subject, name, null, 0) : ofPath(pathArgument(subject), name, null, 0);
    const errno = size < 0 ? koffi.errno() : 0;
    return errno === ENODATA || errno === ENOTSUP ? undefined : xattrOfAll(subject, name, follow);
  };
}

/** Node lists a folder only by its name. */
function listThroughLibc(): QuickCalls['list'] {
  const syscall = systemCall('long syscall(long, long, void *, unsigned long)');
  const space = Buffer.allocUnsafeSlow(64 * KIB);
  return ({ folder }) => {
    const read = (): number => syscall(SYS_GETDENTS64, folder, space, space.length);
    const names: string[] = [];
    for (let end = read(); end > 0; end = read()) {
      for (let at = 0; at < end; at += space.readUInt16LE(at + DIRENT.length)) {
        const name = decodeName(space.subarray(at + DIRENT.name, space.indexOf(0, at + DIRENT.name)));
        if (name !== '.' && name !== '..') names.push(name);
      }
    }
    return inByteOrder(names);
  };
}

function throughLibc(): QuickCalls {
  const openat = systemCall('int openat(int, const char *, int, int)');
  const renameat = systemCall('int renameat(int, const char *, int, const char *)');
  const pread = systemCall('long pread(int, void *, size_t, int64)');
  const pwrite = systemCall('long pwrite(int, const void *, size_t, int64)');
  const futimens = systemCall(FUTIMENS);
  const futimensOnThread = systemCallOnThread(FUTIMENS);
  const statx = systemCall(STATX_CALL);
  const statxOnThread = systemCallOnThread(STATX_CALL);
  const times = BigInt64Array.of(0n, UTIME_OMIT, 0n, 0n);
  const answer = new Uint8Array(STATX_BYTES);
  // A DataView reads 64-bit fields slowly enough to show in a walk of unchanged files.
  const uint32s = new Uint32Array(answer.buffer);
  const uint64s = new BigUint64Array(answer.buffer);
  const int64s = new BigInt64Array(answer.buffer);
  const uint32At = (offset: number): number => uint32s[offset / 4] ?? 0;
  const uint64At = (offset: number): bigint => uint64s[offset / 8] ?? 0n;
  const int64At = (offset: number): bigint => int64s[offset / 8] ?? 0n;
  const timeAt = (offset: number): bigint => int64At(offset) * NANOSECONDS + (int64At(offset + 8) & LOW_32_BITS);
  const deviceAt = (offset: number): bigint => joinDevice(uint32At(offset), uint32At(offset + 4));
  // Fails now if koffi or statx is missing.
  statx(0, '/', 0, STATX_BASIC_STATS, answer);
  const answered = (): FileStats => ({
    mode: uint32At(STATX.mode) & LOW_16_BITS,
    nlink: uint32At(STATX.nlink),
    uid: uint32At(STATX.uid),
    gid: uint32At(STATX.gid),
    dev: deviceAt(STATX.dev),
    rdev: deviceAt(STATX.rdev),
    ino: uint64At(STATX.ino),
    size: uint64At(STATX.size),
    mtimeNs: timeAt(STATX.mtime),
    ctimeNs: timeAt(STATX.ctime),
    mount: uint32At(STATX.mask) & STATX_MNT_ID ? uint32At(STATX.mount) : undefined,
  });
  const look = (folder: number, name: string | Buffer, flags: number): FileStats => {
    statx(folder, name, flags, STATX_BASIC_STATS | STATX_MNT_ID, answer);
    return answered();
  };
  return {
    stat: ({ folder, name }, follow) =>
      look(folder, pathArgument(name), AT_NO_AUTOMOUNT | (follow ? 0 : AT_SYMLINK_NOFOLLOW)),
    async lstatOnThread(path) {
      const own = Buffer.allocUnsafe(STATX_BYTES);
      const flags = AT_NO_AUTOMOUNT | AT_SYMLINK_NOFOLLOW;
      await statxOnThread(AT_FDCWD, pathArgument(path), flags, STATX_BASIC_STATS | STATX_MNT_ID, own);
      answer.set(own);
      return answered();
    },
    mountVersion({ folder, name }) {
      const flags = AT_NO_AUTOMOUNT | AT_SYMLINK_NOFOLLOW;
      statx(folder, pathArgument(name), flags, STATX_BASIC_STATS | STATX_MNT_ID | STATX_MNT_ID_UNIQUE, answer);
      return `${uint64At(STATX.ino)} ${uint64At(STATX.mount)}`;
    },
    fstat: (fd) => look(fd, '', AT_EMPTY_PATH),
    open: ({ folder, name }, bits, mode) => openat(folder, pathArgument(name), bits | O_CLOEXEC, mode),
    list: listThroughLibc(),
    rename: (from, to) => renameat(from.folder, pathArgument(from.name), to.folder, pathArgument(to.name)),
    xattr: xattrThroughLibc(),
    close: systemCall('int close(int)'),
    read: (fd, into, position) => pread(fd, into, into.length, position),
    write: (fd, bytes, position) => pwrite(fd, bytes, bytes.length, position),
    setOwner: systemCall('int fchown(int, uint32, uint32)'),
    setMode: systemCall('int fchmod(int, uint32)'),
    setTime(fd, mtime) {
      const [seconds, nanoseconds] = splitTime(mtime);
      times[2] = seconds;
      times[3] = nanoseconds;
      futimens(fd, times);
    },
    setTimeOnThread(fd, mtime) {
      // The memory of a small array moves when it is collected, unless it is a buffer's.
      const own = new BigInt64Array(new ArrayBuffer(times.byteLength));
      own.set([0n, UTIME_OMIT, ...splitTime(mtime)]);
      return futimensOnThread(fd, own);
    },
    isUnchanged(fd, stats) {
      statx(fd, '', AT_EMPTY_PATH, STATX_BASIC_STATS, answer);
      return (
        timeAt(STATX.ctime) === stats.ctimeNs &&
        timeAt(STATX.mtime) === stats.mtimeNs &&
        uint64At(STATX.size) === stats.size &&
        uint64At(STATX.ino) === stats.ino &&
        deviceAt(STATX.dev) === stats.dev
      );
    },
  };
}

let chosen: QuickCalls | undefined;

export function quickCalls(): QuickCalls {
  try {
    chosen ??= HAS_LINUX_CALLS ? throughLibc() : THROUGH_NODE;
  } catch {
    chosen = THROUGH_NODE;
  }
  return chosen;
}
