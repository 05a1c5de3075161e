import type { Readable, Writable } from 'node:stream';
import { bucketAt } from '../devices/bucket-at.js';
import type { LocalOptions } from '../devices/open-local.js';
import type { BulkDevice, OpenFlags } from '../shared/device/device.js';
import { chosenStore } from '../shared/device/store-url.js';
import { TapeError, throwIfAborted, toTapeError, usageError } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';
import { parseAddress, type Remote } from './address.js';
import type { ConnectOptions } from './route.js';
import { ConnectFailure } from './transports/transport.js';

export interface AddressOptions extends ConnectOptions {
  /** Takes an address with a colon for a local path. */
  forceLocal?: boolean;
  /** The data folder whose drives answer to a local /dev/rmt0. `TAPEWIRE_DATA`. */
  dataFolder?: string;
  /** A bucket that has those drives instead, as s3://BUCKET/PREFIX. `TAPEWIRE_STORE`. */
  store?: string;
  /** The changer of the library that a local real drive is in, such as /dev/sg3. `TAPEWIRE_CHANGER`. */
  changer?: string;
}

export interface TransferOptions extends AddressOptions {
  /** Fixes the bytes in flight. By default they follow the link's round trip and rate, from 8 MiB to 64 MiB. */
  window?: number;
  /** Keeps writes in flight to a tape on a stock server too. If one is refused, the volume is then unusable. */
  writeBehind?: boolean;
}

/** An address, or a stream that stays open afterwards. */
export type Target = string | Readable | Writable;

export function nameOfTarget(target: Target): string {
  return typeof target === 'string' ? target : '-';
}

interface OpenUse {
  /** First asks a stock server what kind of device it has, to keep requests in flight where that is safe. */
  overlap?: boolean;
}

export async function localOptions(path: string, options: AddressOptions): Promise<LocalOptions> {
  const { signal, onNotice, dataFolder = defaultDataFolder() } = options;
  const changer = options.changer ?? process.env.TAPEWIRE_CHANGER;
  const bucket = await bucketAt(chosenStore(options.store, options.dataFolder), { onWarning: onNotice });
  return { signal, onNotice, dataFolder, bucket, robot: changer ? { changer, devices: [path] } : undefined };
}

async function openRemote(
  remote: Remote,
  path: string,
  flags: OpenFlags,
  options: TransferOptions,
  { overlap }: OpenUse,
): Promise<BulkDevice> {
  const [{ Connection }, { RemoteDevice }] = await Promise.all([
    import('./connection.js'),
    import('./remote-device.js'),
  ]);
  const connection = await Connection.to(remote, options);
  try {
    const device = await RemoteDevice.open(connection, path, flags, () => connection.end());
    if (overlap) await device.allowOverlap(options);
    return device;
  } catch (error) {
    connection.end();
    throw error;
  }
}

/** A file name with a colon, such as one that holds a time of day, reads as a host and a path. */
function withLocalNameHint(error: unknown, address: string, remote: Remote | undefined): unknown {
  const isUnknownHost = error instanceof ConnectFailure && error.mishap === 'unknown';
  if (!isUnknownHost || remote?.scheme) return error;
  const hint = `if this is a local file, write ./${address} or pass --force-local`;
  return new TapeError(error.code, `${error.reason}; ${hint}`, { cause: error.cause });
}

export async function openAddress(
  target: Target,
  flags: OpenFlags,
  options: TransferOptions,
  use: OpenUse = {},
): Promise<BulkDevice> {
  if (typeof target !== 'string') {
    if (typeof target?.on !== 'function') throw usageError('an address must be a string or a stream');
    const { StreamDevice } = await import('../devices/file/stream-device.js');
    return new StreamDevice(
      flags.access === 'read' ? { input: target as Readable } : { output: target as Writable },
      options.signal,
    );
  }
  const { remote, inBucket, path } = parseAddress(target, options.forceLocal);
  const awaited = { ...flags, awaitsClose: true };
  try {
    throwIfAborted(options.signal);
    if (remote) return await openRemote(remote, path, awaited, options, use);
    if (inBucket) {
      const { openStoredTape } = await import('../devices/bucket/open-by-url.js');
      return await openStoredTape(path, awaited, options);
    }
    const { openLocalOrMake } = await import('../devices/first-use.js');
    return await openLocalOrMake(path, awaited, { ...(await localOptions(path, options)), images: true });
  } catch (error) {
    throw toTapeError(withLocalNameHint(error, target, remote), { operation: 'open', address: target });
  }
}

export const TO_READ: OpenFlags = { access: 'read' };
export const TO_REPLACE: OpenFlags = { access: 'write', create: true, truncate: true, inOrder: true };
