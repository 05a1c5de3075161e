// Which of a plan's addresses mean the same server, or the same drive. Only their spelling is compared.
import { parseAddress } from '../../client/address.js';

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
  const path = parseAddress(address)
    .path.replace(/^\/dev\/n(?=(rmt|st)\d)/, '/dev/')
    .replace(/-nst$/, '');
  return `${serverOf(address)} ${path}`;
}

export function isSameServer(a: string, b: string): boolean {
  return serverOf(a) === serverOf(b);
}

/** Returns the patterns of the pools that may share a changer with the drive. */
export function poolsOnServerOf(address: string, pools: Pool[]): string[] {
  return pools.flatMap(({ tape, tapes = [] }) => (isSameServer(tape, address) ? tapes : []));
}
