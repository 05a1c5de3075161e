// Each byte of a volume is summed on the event loop, and this package does that five times as fast as node:zlib.
import { createRequire } from 'node:module';
import type * as Crc from '@node-rs/crc32';

let loaded: typeof Crc | undefined;

/** Loads the package on first use, since most commands need no checksum. */
export function crc32(bytes: Uint8Array, soFar = 0): number {
  loaded ??= createRequire(import.meta.url)('@node-rs/crc32') as typeof Crc;
  return loaded.crc32(bytes, soFar);
}
