// Calls that are made on the threads of Node's pool, so that many can wait at once.
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { fsPath } from '../../shared/text/names.js';
import { O_PATH } from './held-tree.js';
import { DESCRIPTORS } from './location.js';

export const openOnThread = promisify(fs.open);
export const readOnThread = promisify(fs.read);
export const closeOnThread = promisify(fs.close);
export const setOwnerOnThread = promisify(fs.fchown);
export const setModeOnThread = promisify(fs.fchmod);
const fstat = promisify(fs.fstat);

/**
 * Gives `use` the status of what has that name, and a path that leads to this very object whatever becomes of the name.
 * It follows no link at the end, opens no device or FIFO, and sets off no automount, as Node's `lstat` would.
 */
export async function withPinned<T>(
  path: string,
  use: (stats: fs.BigIntStats, pinned: string) => Promise<T> | T,
): Promise<T> {
  const fd = await openOnThread(fsPath(path), O_PATH | fs.constants.O_NOFOLLOW);
  try {
    return await use(await fstat(fd, { bigint: true }), `${DESCRIPTORS}/${fd}`);
  } finally {
    fs.closeSync(fd);
  }
}
