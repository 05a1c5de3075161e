// A plan needs a tape. Over rmt, a folder is none, and nor is a .tap file, so those are refused before one is made.
import { isDeviceName, parseAddress } from '../../client/address.js';
import { openAddress, type AddressOptions } from '../../client/open-address.js';
import { tapeStatusOf } from '../../shared/device/device.js';
import { isImageName } from '../../shared/device/image-name.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';

/** Returns the address of the first virtual drive on the same server. */
export function virtualDriveBeside(address: string): string {
  const { remote, path } = parseAddress(address);
  const server = remote?.scheme ? /^[^/]*\/\/[^/]*/.exec(address)![0] : address.slice(0, -path.length);
  return `${server}/dev/nrmt0`;
}

export function notADrive(address: string): TapeError {
  const { remote, path } = parseAddress(address);
  const refuse = (reason: string): TapeError => new TapeError('ENOTTY', reason, { address });
  if (!remote) {
    return refuse('this is no tape; name a drive, the virtual drive /dev/nrmt0, or a file whose name ends in .tap');
  }
  const drive = `to keep backups on that machine's disk, name the virtual drive of its Tapewire, ${virtualDriveBeside(address)}`;
  const fetching = isImageName(path) ? `. To read an image that is there, copy it to this machine first` : '';
  return refuse(`on another machine, a folder or a file cannot be a plan's tape; ${drive}${fetching}`);
}

/** A drive may have any name, so only a look can tell. Any other failure is left to the job, which may wait for it. */
export async function requireDrive(address: string, options: AddressOptions): Promise<void> {
  const { remote, inBucket, path } = parseAddress(address, options.forceLocal);
  if (inBucket || isDeviceName(path) || (!remote && isImageName(path))) return;
  try {
    const device = await openAddress(address, { access: 'read', nonBlocking: true, noRewind: true }, options);
    if (await tapeStatusOf(device).finally(() => device.close())) return;
  } catch (error) {
    if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'EISDIR', 'EINVAL')) return;
  }
  throw notADrive(address);
}
