import { closeSync, constants, lstatSync, openSync, readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { openPlain } from '../../devices/open-local.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { decodeName, fsPath } from '../../shared/text/names.js';

const O_PATH = 0o10000000;
const UNRESOLVABLE = ['ENOENT', 'ENOTDIR', 'ELOOP', 'EACCES', 'ENAMETOOLONG'];

/** The real path of as much of `path` as exists, with the rest appended. */
export function resolveExisting(path: string): string {
  const real = ignoring(UNRESOLVABLE, () => realpathSync.native(fsPath(path), 'buffer'));
  return real ? decodeName(real) : join(resolveExisting(dirname(path)), basename(path));
}

/**
 * Opens a regular file or a FIFO at a path that has no links in it. On Linux the folder is kept open and checked
 * again, so that swapping part of the path for a link at the last moment leads nowhere.
 */
export async function openConfined(path: string, flags: OpenFlags, signal: AbortSignal): Promise<BulkDevice> {
  const folder =
    process.platform === 'linux' ? openSync(fsPath(dirname(path)), O_PATH | constants.O_DIRECTORY) : undefined;
  try {
    const folderLink = `/proc/self/fd/${folder}`;
    const folderPath =
      folder === undefined ? undefined : ignoring(['ENOENT'], () => decodeName(readlinkSync(folderLink, 'buffer')));
    if (folderPath !== undefined && folderPath !== dirname(path)) {
      throw new TapeError('EACCES', 'the path changed while it was being opened');
    }
    const via = folderPath === undefined ? path : join(folderLink, basename(path));
    const stats = lstatSync(fsPath(via), { throwIfNoEntry: false });
    if (stats && !stats.isFile() && !stats.isFIFO() && !stats.isDirectory()) {
      throw new TapeError('EACCES', 'an exported folder serves only files and FIFOs; export a device with --device');
    }
    return await openPlain(path, flags, { via, noFollow: true }, signal);
  } finally {
    if (folder !== undefined) closeSync(folder);
  }
}
