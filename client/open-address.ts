import type { BulkDevice, OpenFlags } from '../shared/device.js';
import { throwIfAborted, toTapeError } from '../shared/errors.js';
import { defaultDataFolder } from '../shared/folders.js';
import { parseAddress } from './address.js';
import { Connection } from './connection.js';
import { RemoteDevice } from './remote-device.js';
import type { ConnectOptions } from './route.js';

export interface AddressOptions extends ConnectOptions {
  /** Takes an address with a colon for a local path. */
  forceLocal?: boolean;
  /** The data folder whose drives answer to a local /dev/rmt0. `TAPEWIRE_DATA`. */
  dataFolder?: string;
  /** Keeps writes in flight to a tape on a stock server too. If one is refused, the volume is then unusable. */
  writeBehind?: boolean;
}

/** Opens any address. With `streaming`, a stock server is first asked what kind of device it is. */
export async function openAddress(
  address: string,
  flags: OpenFlags,
  options: AddressOptions,
  streaming = false,
): Promise<BulkDevice> {
  const { remote, path } = parseAddress(address, options.forceLocal);
  let connection: Connection | undefined;
  try {
    throwIfAborted(options.signal);
    if (!remote) {
      const { openLocal } = await import('../devices/open-local.js');
      return await openLocal(path, flags, {
        images: true,
        dataFolder: options.dataFolder ?? defaultDataFolder(),
        signal: options.signal,
      });
    }
    connection = await Connection.to(remote, options);
    const device = await RemoteDevice.open(connection, path, flags, () => connection?.end());
    if (streaming) await device.allowOverlap(options.writeBehind ?? false);
    return device;
  } catch (error) {
    connection?.end();
    throw toTapeError(error, { operation: 'open', address });
  }
}
