import { systemCall } from './libc.js';

export const O_NONBLOCK = 0o4000;
const O_CLOEXEC = 0o2000000;
const F_SETPIPE_SZ = 1031;

const pipe2 = systemCall('int pipe2(void *, int)');
const fcntl = systemCall('int fcntl(int, int, int)');

/** Node gives a child sockets in place of pipes, and on those it cannot open /dev/stdout. */
export function openPipe(flags = 0): { readEnd: number; writeEnd: number } {
  const ends = new Int32Array(2);
  pipe2(ends, flags | O_CLOEXEC);
  const [readEnd = -1, writeEnd = -1] = ends;
  return { readEnd, writeEnd };
}

export function resizePipe(end: number, bytes: number): void {
  fcntl(end, F_SETPIPE_SZ, bytes);
}
