import { closeSync, constants, fstatSync, openSync, statSync } from 'node:fs';
import { Socket } from 'node:net';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { retry, type RetryPolicy } from '../../shared/system/retry.js';
import { fsPath } from '../../shared/text/names.js';
import { accessBits } from '../access-mode.js';
import { throwIfHeld } from '../holds.js';
import { notReplaceable } from './draft.js';
import type { FileRoute } from './file-route.js';
import { StreamDevice } from './stream-device.js';

const POLL_MS = 20;

/** Never blocks a thread: a few FIFOs with nobody at the other end would use up Node's pool. */
export async function openFifo(
  path: string,
  flags: OpenFlags,
  route: FileRoute,
  signal?: AbortSignal,
): Promise<BulkDevice> {
  if (flags.replace) throw notReplaceable();
  // A FIFO open both ways is used for writing: reading it too would take back our own bytes.
  const readable = flags.access === 'read';
  // A FIFO has no lock, but a session on hold at the same end would take our bytes, or mix its own with them.
  const identity = identityOf(statSync(fsPath(route.via ?? path), { bigint: true }));
  const lockKey = `${identity}-${readable ? 'reading' : 'writing'}`;
  await throwIfHeld(lockKey);
  const bits = accessBits(flags) | constants.O_NONBLOCK | (route.noFollow ? constants.O_NOFOLLOW : 0);
  const untilThereIsAReader: RetryPolicy = ({ error }) =>
    hasCode(error, 'ENXIO') && !flags.nonBlocking ? POLL_MS : undefined;
  const fd = await retry(() => openSync(fsPath(route.via ?? path), bits), untilThereIsAReader, signal);
  if (!fstatSync(fd).isFIFO()) {
    closeSync(fd);
    throw new TapeError('EAGAIN', 'the file was replaced while it was being opened; try again');
  }
  const pipe = new Socket({ fd, readable, writable: !readable });
  const abort = (): void => void pipe.destroy(new TapeError('EPIPE', 'the connection ended'));
  signal?.addEventListener('abort', abort);
  const release = (): void => {
    signal?.removeEventListener('abort', abort);
    pipe.destroy();
  };
  return new StreamDevice({ ...(readable ? { input: pipe } : { output: pipe }), release, lockKeys: [lockKey] });
}
