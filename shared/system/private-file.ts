// Tapes, their side files, logs and catalogs contain or name private data, so only their own account may read them.
import { closeSync, constants, fchownSync, mkdirSync, openSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { ignoring } from './errors.js';

export const PRIVATE_FILE = 0o600;
export const PRIVATE_FOLDER = 0o700;

/** A private file that root adds to another account's tapes would lock that account out, so it is handed over. */
export function giveToOwnerOf(model: string, fd: number): void {
  if (process.geteuid?.() !== 0) return;
  const { uid, gid } = statSync(model);
  // On NFS, or in a container, root may not be allowed to.
  if (uid !== 0) ignoring(['EPERM', 'EINVAL', 'ENOTSUP'], () => fchownSync(fd, uid, gid));
}

/** Opens a file that is made if it is missing, and that belongs to the owner of `model`. */
export function openPrivate(path: string, bits: number, model: string): number {
  const fd = openSync(path, bits | constants.O_CREAT | constants.O_NOFOLLOW, PRIVATE_FILE);
  giveToOwnerOf(model, fd);
  return fd;
}

/** Makes a folder if it is missing, for the owner of the folder above it. */
export function makePrivateFolder(path: string): void {
  if (mkdirSync(path, { recursive: true, mode: PRIVATE_FOLDER }) === undefined) return;
  const fd = openSync(path, constants.O_DIRECTORY | constants.O_NOFOLLOW);
  giveToOwnerOf(dirname(path), fd);
  closeSync(fd);
}
