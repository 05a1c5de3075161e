import { systemCall } from '../../shared/system/libc.js';
import { KIB, MIB } from '../../shared/text/sizes.js';

const F_SETPIPE_SZ = 1031;
const USUAL_BYTES = 64 * KIB;
/** The most that Linux gives to any user, unless it is set up otherwise. */
const WIDE_BYTES = MIB;

const fcntl = systemCall('int fcntl(int, int, int)');

/** Gives the bytes that the pipe holds from now on. A narrow pipe only costs speed. */
export function widenPipe(fd: number): number {
  if (process.platform !== 'linux') return USUAL_BYTES;
  try {
    return fcntl(fd, F_SETPIPE_SZ, WIDE_BYTES);
  } catch {
    return USUAL_BYTES;
  }
}
