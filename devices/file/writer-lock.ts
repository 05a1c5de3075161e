import { fstatSync } from 'node:fs';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { whenFree } from '../busy-wait.js';

/**
 * Two archives written to one file at once would both end in success.
 * Where there are no locks, that cannot be helped. Returns the lock's key.
 */
export async function becomeOnlyWriter(fd: number, signal: AbortSignal | undefined): Promise<string> {
  const key = identityOf(fstatSync(fd, { bigint: true }));
  const lock = async (): Promise<void> => {
    if (ignoring(['ENOSYS', 'ENOLCK', 'ENOTSUP', 'EINVAL'], () => tryLock(fd)) !== false) return;
    throw new TapeError('EBUSY', 'the file is being written by someone else; wait until they have closed it');
  };
  await whenFree(key, lock, signal);
  return key;
}
