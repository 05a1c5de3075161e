import type { BucketOptions } from './bucket/bucket-store.js';
import type { TapeStore } from './virtual/tape-store.js';

/** The store that an s3:// URL names, if one is given. Nothing is read or written yet. */
export async function bucketAt(url: string | undefined, options: BucketOptions): Promise<TapeStore | undefined> {
  if (url === undefined) return undefined;
  const { BucketStore } = await import('./bucket/bucket-store.js');
  return new BucketStore(url, options);
}
