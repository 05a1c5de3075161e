// Which of a plan's addresses mean the same server, or the same drive. A host's other names are not known.
import { basename, dirname, join } from 'node:path';
import { realPathOf } from '../../archive/system/paths.js';
import { isLocalPath, parseAddress } from '../../client/address.js';
import { isImageName } from '../../shared/device/image-name.js';
import { isStoreUrl } from '../../shared/device/store-url.js';
import { attempt } from '../../shared/system/errors.js';

interface Pool {
  tape: string;
  tapes?: string[] | undefined;
}

function serverOf(address: string): string {
  const { remote, inBucket } = parseAddress(address);
  if (inBucket) return address;
  return remote ? `${remote.host.toLowerCase()} ${remote.port}` : '';
}

/** A drive has one name that rewinds, and one that does not. */
export function driveKeyOf(address: string): string {
  if (isLocalPath(address) && isImageName(address)) {
    return (
      attempt(() => realPathOf(address)) ??
      join(attempt(() => realPathOf(dirname(address))) ?? dirname(address), basename(address))
    );
  }
  const path = parseAddress(address)
    .path.replace(/^\/dev\/n(?=(rmt|st)\d)/, '/dev/')
    .replace(/-nst$/, '');
  return `${serverOf(address)} ${path}`;
}

/** Whether the address is that of a tape, and not of a drive whose tape can be changed. */
export function isLoneTape(address: string): boolean {
  return isImageName(address) || isStoreUrl(address);
}

export function isSameServer(a: string, b: string): boolean {
  return serverOf(a) === serverOf(b);
}

/** Returns the patterns of the pools that may share a changer with the drive. */
export function poolsOnServerOf(address: string, pools: Pool[]): string[] {
  return pools.flatMap(({ tape, tapes = [] }) => (isSameServer(tape, address) ? tapes : []));
}
