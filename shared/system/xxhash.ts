import { createRequire } from 'node:module';
import type * as Xxhash from '@node-rs/xxhash';

export type Xxh64 = Xxhash.Xxh64;

let loaded: typeof Xxhash | undefined;

/** Loads the package on first use, since most commands need no checksum. */
export function xxhash(): typeof Xxhash {
  loaded ??= createRequire(import.meta.url)('@node-rs/xxhash') as typeof Xxhash;
  return loaded;
}

/** Formats a hash as xxhsum does. */
export function hexOfXxh64(value: bigint): string {
  return value.toString(16).padStart(16, '0');
}
