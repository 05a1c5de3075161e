import type { Readable, Writable } from 'node:stream';
import type { BulkDevice, OpenFlags } from '../shared/device/device.js';
import { usageError } from '../shared/system/errors.js';
import type { Size } from '../shared/text/sizes.js';
import { DriveLink, type OpenUse } from './drive-link.js';
import type { ConnectOptions } from './route.js';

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
  window?: Size;
  /** Keeps writes in flight to a tape on a stock server too. If one is refused, the volume is then unusable. */
  writeBehind?: boolean;
}

/** An address, or a stream that stays open afterwards. */
export type Target = string | Readable | Writable;

export function nameOfTarget(target: Target): string {
  return typeof target === 'string' ? target : '-';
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
  return new DriveLink(target, options, { isForOneOpen: true }).open(flags, use);
}

export const TO_READ: OpenFlags = { access: 'read' };
export const TO_REPLACE: OpenFlags = { access: 'write', create: true, truncate: true, inOrder: true };
