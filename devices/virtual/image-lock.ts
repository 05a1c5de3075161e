import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { basename } from 'node:path';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';

/** Opens and locks an image. An image that we may not write is opened read-only, and counts as write-protected. */
export function lockImage(path: string): { fd: number; writable: boolean } {
  const { O_RDWR, O_RDONLY, O_NONBLOCK, O_APPEND } = constants;
  // If another program shortens the image, appending leaves it short. A write at an offset would hide the hole.
  const toWrite = O_RDWR | O_APPEND | O_NONBLOCK;
  const writableFd = ignoring(['EACCES', 'EROFS', 'EPERM', 'EISDIR'], () => openSync(path, toWrite));
  const fd = writableFd ?? openSync(path, O_RDONLY | O_NONBLOCK);
  try {
    const stats = fstatSync(fd);
    if (!stats.isFile()) {
      throw new TapeError('EMEDIUMTYPE', `${basename(path)} is not a file, so not a tape image; move it away`);
    }
    if (!tryLock(fd)) throw new TapeError('EBUSY', `${basename(path)} is in use; wait until its user has closed it`);
    if (fstatSync(fd).nlink === 0) throw new TapeError('ENOENT', `${basename(path)} has just been deleted`);
    return { fd, writable: writableFd !== undefined && (stats.mode & 0o222) !== 0 };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}
