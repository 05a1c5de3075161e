// Checks the address for a new plan, and spells it so that a timer, which lacks this shell's variables, reaches it too.
import { existsSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { isDeviceName, isLocalPath, parseAddress } from '../../client/address.js';
import { checkAddress } from '../../client/check/check.js';
import type { AddressOptions } from '../../client/open-address.js';
import { resolveRoute } from '../../client/route.js';
import { isImageName } from '../../shared/device/image-name.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { notADrive, requireDrive, virtualDriveBeside } from '../tapes/drive-check.js';

export interface ChosenDrive {
  tape: string;
  tokenFile: string | undefined;
  /** What was found there, in a few words. */
  state: string;
}

async function lookAt(address: string, options: AddressOptions): Promise<string> {
  let state: string | undefined;
  for await (const finding of checkAddress(address, options)) {
    if (!('status' in finding)) continue;
    const { flags } = finding.status;
    state = flags.includes('ONLINE') ? 'works, and has a tape' : 'works, but has no tape yet';
    if (flags.includes('WR_PROT')) state = 'works, but its tape is write-protected';
  }
  if (state === undefined) throw notADrive(address);
  return state;
}

async function stateOf(address: string, options: AddressOptions): Promise<string> {
  const { remote, inBucket, path } = parseAddress(address);
  if (!remote && !inBucket && isImageName(path) && !existsSync(path)) {
    if (statSync(dirname(path), { throwIfNoEntry: false })?.isDirectory()) return 'is made by the first backup';
    throw new TapeError('ENOENT', 'its folder does not exist; make that, or mount it', { address });
  }
  await requireDrive(address, options);
  return lookAt(address, options).catch((error: unknown) => {
    if (hasCode(error, 'EBUSY')) return `works, but is busy now (${reasonOf(error)})`;
    if (inBucket && hasCode(error, 'ENOENT')) return 'is made by the first backup';
    if (!remote || !hasCode(error, 'ENOENT') || !isDeviceName(path) || address === virtualDriveBeside(address)) {
      throw error;
    }
    const instead = `with Tapewire on that machine, ${virtualDriveBeside(address)} keeps tapes on its disk`;
    throw new TapeError('ENOENT', `${reasonOf(error)}; ${instead}`, { address });
  });
}

/** A `host:path` address that TAPEWIRE_SERVER has redirected becomes that server's URL. */
async function spelledOut(address: string, options: AddressOptions): Promise<Omit<ChosenDrive, 'state'>> {
  const { remote, path } = parseAddress(address);
  if (!remote) return { tape: address, tokenFile: undefined };
  const { scheme, user, host, port } = await resolveRoute(remote, options);
  const { TAPEWIRE_SERVER: server, TAPEWIRE_TOKEN: token, TAPEWIRE_TOKEN_FILE: file } = process.env;
  const tokenFile = scheme !== 'ssh' && file && !token ? resolve(file) : undefined;
  if (remote.scheme || !server || !path.startsWith('/')) return { tape: address, tokenFile };
  const login = scheme === 'ssh' && user !== undefined ? `${encodeURIComponent(user)}@` : '';
  const authority = `${login}${host.includes(':') ? `[${host}]` : host}${port === undefined ? '' : `:${port}`}`;
  return { tape: `${scheme}://${authority}${path.replaceAll('%', '%25')}`, tokenFile };
}

/** Neither moves nor writes the tape. */
export async function chooseDrive(given: string, options: AddressOptions): Promise<ChosenDrive> {
  const address = isLocalPath(given) ? resolve(given) : given;
  return { state: await stateOf(address, options), ...(await spelledOut(address, options)) };
}
