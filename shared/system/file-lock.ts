import { ignoring, TapeError } from './errors.js';
import { systemCall } from './libc.js';

const flock = systemCall('int flock(int, int)');
const EXCLUSIVE_WITHOUT_WAITING = 2 | 4;
const SHARED_WITHOUT_WAITING = 1 | 4;
const UNLOCK = 8;

/** The kernel drops the lock with the descriptor, so a dead process leaves none behind. */
export function tryLock(fd: number): boolean {
  return ignoring(['EAGAIN'], () => flock(fd, EXCLUSIVE_WITHOUT_WAITING)) === 0;
}

/** Whether another open file has `tryLock`'s lock. The test takes a free lock for a moment, which openers wait out. */
export function isLocked(fd: number): boolean {
  if (ignoring(['EAGAIN'], () => flock(fd, SHARED_WITHOUT_WAITING)) !== 0) return true;
  flock(fd, UNLOCK);
  return false;
}

const fcntl = systemCall('int fcntl(int, int, void*)');
/** Linux's locks on a range, which belong to an open file as those of flock do. */
const RANGE_LOCK = { get: 36, set: 37 };
const LOCK_TYPE = { read: 0, write: 1, none: 2 };
/** The layout of `struct flock` on a 64-bit system. */
const RANGE = { bytes: 32, start: 8, length: 16 };

/** A length of 0 reaches to any end. */
function rangeCall(fd: number, command: number, type: number, start: number, length: number): Buffer {
  if (process.platform !== 'linux') throw new TapeError('ENOTSUP', 'locks on a range need Linux');
  const range = Buffer.alloc(RANGE.bytes);
  range.writeInt16LE(type);
  range.writeBigInt64LE(BigInt(start), RANGE.start);
  range.writeBigInt64LE(BigInt(length), RANGE.length);
  fcntl(fd, command, range);
  return range;
}

/** Locks a file's first bytes and no others. Unlike `tryLock`, it lets others look without taking the lock. */
export function tryLockLength(fd: number, length: number): boolean {
  if (!ignoring(['EAGAIN', 'EACCES'], () => rangeCall(fd, RANGE_LOCK.set, LOCK_TYPE.write, 0, length))) return false;
  rangeCall(fd, RANGE_LOCK.set, LOCK_TYPE.none, length, 0);
  return true;
}

/** The length that another open file has locked with `tryLockLength`, or 0. */
export function lockedLength(fd: number): number {
  const range = rangeCall(fd, RANGE_LOCK.get, LOCK_TYPE.read, 0, 0);
  return range.readInt16LE() === LOCK_TYPE.none ? 0 : Number(range.readBigInt64LE(RANGE.length));
}
