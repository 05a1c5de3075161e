import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { parseStoredTapeUrl } from '../../shared/device/store-url.js';
import { hasCode, orUndefinedOn } from '../../shared/system/errors.js';
import { SingleTapeLoader } from '../virtual/single-tape-loader.js';
import type { Medium } from '../virtual/medium.js';
import { createTape } from '../virtual/tape-library.js';
import type { TapeCaller } from '../virtual/tape-store.js';
import { VirtualDrive } from '../virtual/virtual-drive.js';
import { BucketStore } from './bucket-store.js';
import { NoConditions } from './s3/bucket.js';

/** Opens s3://BUCKET/PREFIX/NAME as an image is opened by its path. A server never does this for its clients. */
export async function openStoredTape(url: string, flags: OpenFlags, caller: TapeCaller): Promise<BulkDevice> {
  const { signal, onNotice } = caller;
  const { store: storeUrl, name } = parseStoredTapeUrl(url);
  const store = new BucketStore(storeUrl, { onWarning: onNotice });
  if (flags.create && flags.access !== 'read') {
    await createTape(store, name).catch(orUndefinedOn(...(flags.exclusive ? [] : ['EEXIST'])));
  }
  const openTape = async (): Promise<Medium> => {
    try {
      return await store.openTape(name, caller);
    } catch (error) {
      const hasNoLeases = hasCode(error, 'EACCES') || error instanceof NoConditions;
      if (flags.access !== 'read' || !hasNoLeases) throw error;
      return store.openTapeWithoutLease(name, caller);
    }
  };
  const key = store.tapeKey(name);
  const loader = new SingleTapeLoader(key, name, await store.whenFree(key, openTape, signal), openTape);
  return VirtualDrive.open(loader, flags);
}
