import { bucketAt } from '../devices/bucket-at.js';
import { DataFolder } from '../devices/virtual/data-folder.js';
import type { TapeSize } from '../devices/virtual/tape-library.js';
import type { TapeStore } from '../devices/virtual/tape-store.js';
import { usageError } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';
import { MAX_STORE_TIMEOUT, type ServerOptions } from './options.js';

/** Where a server keeps things. */
export interface Storage {
  /** The data folder, which has the token and the host key, also when the tapes are in a bucket. */
  data: string;
  bucket: TapeStore | undefined;
  /** The bucket if there is one, or else the data folder. */
  store: TapeStore;
}

function checkStoreTimeout({ storeTimeout = 1 }: ServerOptions): void {
  if (typeof storeTimeout === 'number' && storeTimeout > 0 && storeTimeout <= MAX_STORE_TIMEOUT) return;
  throw usageError(`storeTimeout takes 1 to ${MAX_STORE_TIMEOUT} seconds, not ${storeTimeout}`);
}

export async function storageFor(options: ServerOptions, onWarning: (text: string) => void): Promise<Storage> {
  checkStoreTimeout(options);
  const folder = new DataFolder(options.data ?? defaultDataFolder());
  const bucket = await bucketAt(options.store, { timeout: options.storeTimeout, onWarning });
  return { data: folder.path, bucket, store: bucket ?? folder };
}

/** The size that the settings give to each drive's own tape. */
export function tapeSizeIn({ capacity, reserve }: ServerOptions): TapeSize {
  return { ...(capacity !== undefined && { capacity }), ...(reserve !== undefined && { reserve }) };
}
