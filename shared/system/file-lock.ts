import { ignoring } from './errors.js';
import { systemCall } from './libc.js';

const flock = systemCall('int flock(int, int)');
const EXCLUSIVE_WITHOUT_WAITING = 2 | 4;

/** The kernel drops the lock with the descriptor, so a dead process leaves none behind. */
export function tryLock(fd: number): boolean {
  return ignoring(['EAGAIN'], () => flock(fd, EXCLUSIVE_WITHOUT_WAITING)) === 0;
}
