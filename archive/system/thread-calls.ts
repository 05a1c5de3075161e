// Calls that are made on the threads of Node's pool, so that many can wait at once.
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { systemCallOnThread } from '../../shared/system/libc.js';
import { fsPath } from '../../shared/text/names.js';
import type { FileStats } from './paths.js';
import { O_PATH } from './pinned-tree.js';
import { DESCRIPTORS } from './location.js';
import { quickCalls } from './quick-calls.js';

export const openOnThread = promisify(fs.open);
export const readOnThread = promisify(fs.read);
export const closeOnThread = promisify(fs.close);
export const fstatOnThread = promisify(fs.fstat);
export const setOwnerOnThread = promisify(fs.fchown);
export const setModeOnThread = promisify(fs.fchmod);
export const listXattrsOnThread = systemCallOnThread('long flistxattr(int, void *, size_t)', { quiet: true });
export const getXattrOnThread = systemCallOnThread('long fgetxattr(int, const char *, void *, size_t)', {
  quiet: true,
});

/**
 * Calls `use` with the status of the object at `path`, and a path that leads to that very object whatever becomes of
 * its name. Follows no link at the end, opens no device or FIFO, and triggers no automount.
 */
export async function withPinned<T>(
  path: string,
  use: (stats: FileStats, pinned: string) => Promise<T> | T,
): Promise<T> {
  const fd = await openOnThread(fsPath(path), O_PATH | fs.constants.O_NOFOLLOW);
  try {
    return await use(quickCalls().fstat(fd), `${DESCRIPTORS}/${fd}`);
  } finally {
    quickCalls().close(fd);
  }
}
