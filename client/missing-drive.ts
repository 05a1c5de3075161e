// Lets a job learn beforehand that opening its address would make a virtual drive.
import type { MissingDrive } from '../devices/first-use.js';
import { toTapeError } from '../shared/system/errors.js';
import { parseAddress } from './address.js';
import { localOptions } from './drive-link.js';
import type { AddressOptions } from './open-address.js';

/** Returns the drive that an open would create: only the local drive 0, if it has never been used. */
export async function missingDriveAt(address: string, options: AddressOptions): Promise<MissingDrive | undefined> {
  const { remote, inBucket, path } = parseAddress(address, options.forceLocal);
  if (remote || inBucket) return undefined;
  const { missingFirstDrive } = await import('../devices/first-use.js');
  try {
    return await missingFirstDrive(path, await localOptions(path, options));
  } catch (error) {
    throw toTapeError(error, { operation: 'open', address });
  }
}
