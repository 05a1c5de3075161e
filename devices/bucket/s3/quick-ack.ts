// As it is installed, Ceph's gateway delays the body of an answer until its headers have been acknowledged, and
// Linux puts that off for 40 ms. Asking for the acknowledgement at once makes a small request five times as quick.
import type { IncomingMessage } from 'node:http';
import { systemCall } from '../../../shared/system/libc.js';

const IPPROTO_TCP = 6;
const TCP_QUICKACK = 12;
const ON = new Int32Array([1]);

const setsockopt = systemCall('int setsockopt(int, int, int, const void *, unsigned int)');

let isPossible = process.platform === 'linux';

/** Call when an answer's headers have come. A failure only costs time. */
export function acknowledgeAtOnce(answer: IncomingMessage): void {
  const fd = (answer.socket as { _handle?: { fd?: number } } | null)?._handle?.fd;
  if (!isPossible || answer.complete || fd === undefined || fd < 0) return;
  try {
    setsockopt(fd, IPPROTO_TCP, TCP_QUICKACK, ON, ON.byteLength);
  } catch {
    isPossible = false;
  }
}
