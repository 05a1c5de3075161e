// The calls that are made for every file. Node's wrappers cost about as much again as the calls themselves, which is
// most of the time that a small file takes, so on Linux they go straight to the C library.
import * as fs from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { cString, systemCall } from '../../shared/system/libc.js';
import { fsPath } from '../../shared/text/names.js';
import { NANOSECONDS, splitTime } from '../tar/member.js';
import { AT_FDCWD, AT_SYMLINK_NOFOLLOW, HAS_LINUX_CALLS, joinDevice, UTIME_OMIT } from './file-calls.js';
import type { FileFacts } from './folders.js';

export interface QuickCalls {
  look(path: string, follow: boolean): FileFacts;
  open(path: string, bits: number, mode: number): number;
  close(fd: number): unknown;
  read(fd: number, into: Buffer, position: number): number;
  write(fd: number, bytes: Buffer, position: number): number;
  setOwner(fd: number, uid: number, gid: number): unknown;
  setMode(fd: number, mode: number): unknown;
  setTime(fd: number, mtime: bigint): unknown;
  /** Whether the open file is still the one that `stats` describe, with no change since. */
  isUnchanged(fd: number, stats: FileFacts): boolean;
}

/** Node takes a negative number for "now", and a string for what it says. */
export function nodeTime(time: bigint): string {
  return (Number(time / 1000n) / 1e6).toFixed(6);
}

const THROUGH_NODE: QuickCalls = {
  look: (path, follow) => (follow ? fs.statSync : fs.lstatSync)(fsPath(path), { bigint: true }),
  open: (path, bits, mode) => fs.openSync(fsPath(path), bits, mode),
  close: fs.closeSync,
  read: (fd, into, position) => fs.readSync(fd, into, 0, into.length, position),
  write: (fd, bytes, position) => fs.writeSync(fd, bytes, 0, bytes.length, position),
  setOwner: fs.fchownSync,
  setMode: fs.fchmodSync,
  setTime: (fd, mtime) => fs.futimesSync(fd, new Date(), nodeTime(mtime)),
  isUnchanged(fd, stats) {
    const now = fs.fstatSync(fd, { bigint: true });
    return (
      now.ctimeNs === stats.ctimeNs && now.mtimeNs === stats.mtimeNs && now.size === stats.size && now.ino === stats.ino
    );
  },
};

const O_CLOEXEC = 0o2000000;
const [AT_NO_AUTOMOUNT, AT_EMPTY_PATH, STATX_BASIC_STATS] = [0x800, 0x1000, 0x7ff];
/** Positions in `struct statx`: of 64-bit fields, then of 32-bit ones. */
const [INO, SIZE, CTIME, MTIME] = [4, 5, 12, 14];
const [NLINK, UID, GID, MODE, RDEV, DEV] = [4, 5, 6, 7, 32, 34];

const pathArgument = (path: string): string | Buffer => {
  // C would stop at a NUL, and so take another file for this one.
  if (path.includes('\0')) throw new TapeError('EINVAL', 'a name cannot hold a NUL');
  return typeof fsPath(path) === 'string' ? path : cString(path);
};

function throughLibc(): QuickCalls {
  const open = systemCall('int open(const char *, int, int)');
  const pread = systemCall('long pread(int, void *, size_t, int64)');
  const pwrite = systemCall('long pwrite(int, const void *, size_t, int64)');
  const futimens = systemCall('int futimens(int, const void *)');
  const statx = systemCall('int statx(int, const char *, int, uint32, void *)');
  const [times, answer] = [BigInt64Array.of(0n, UTIME_OMIT, 0n, 0n), new BigInt64Array(32)];
  const timeAt = (word: number): bigint => answer[word]! * NANOSECONDS + (answer[word + 1]! & 0xffffffffn);
  const [wide, narrow] = [new BigUint64Array(answer.buffer), new Uint32Array(answer.buffer)];
  const deviceAt = (at: number): bigint => joinDevice(narrow[at]!, narrow[at + 1]!);
  // Fails now if koffi or statx is missing.
  statx(0, '/', 0, STATX_BASIC_STATS, answer);
  return {
    look(path, follow) {
      statx(
        AT_FDCWD,
        pathArgument(path),
        AT_NO_AUTOMOUNT | (follow ? 0 : AT_SYMLINK_NOFOLLOW),
        STATX_BASIC_STATS,
        answer,
      );
      return {
        mode: narrow[MODE]! & 0xffff,
        nlink: narrow[NLINK]!,
        uid: narrow[UID]!,
        gid: narrow[GID]!,
        dev: deviceAt(DEV),
        rdev: deviceAt(RDEV),
        ino: wide[INO]!,
        size: answer[SIZE]!,
        mtimeNs: timeAt(MTIME),
        ctimeNs: timeAt(CTIME),
      };
    },
    open: (path, bits, mode) => open(pathArgument(path), bits | O_CLOEXEC, mode),
    close: systemCall('int close(int)'),
    read: (fd, into, position) => pread(fd, into, into.length, position),
    write: (fd, bytes, position) => pwrite(fd, bytes, bytes.length, position),
    setOwner: systemCall('int fchown(int, uint32, uint32)'),
    setMode: systemCall('int fchmod(int, uint32)'),
    setTime(fd, mtime) {
      [times[2], times[3]] = splitTime(mtime);
      futimens(fd, times);
    },
    isUnchanged(fd, stats) {
      statx(fd, '', AT_EMPTY_PATH, STATX_BASIC_STATS, answer);
      return (
        timeAt(CTIME) === stats.ctimeNs &&
        timeAt(MTIME) === stats.mtimeNs &&
        answer[SIZE] === stats.size &&
        wide[INO] === stats.ino
      );
    },
  };
}

let chosen: QuickCalls | undefined;

export function quickCalls(): QuickCalls {
  try {
    return (chosen ??= HAS_LINUX_CALLS ? throughLibc() : THROUGH_NODE);
  } catch {
    return (chosen = THROUGH_NODE);
  }
}
