import { hexOfXxh64, xxhash } from '../../shared/system/xxhash.js';
import type { ObjectRef } from './manifest.js';
import { sha256Of } from './s3/bucket.js';

const xxh64Of = (data: Buffer): string => hexOfXxh64(xxhash().xxh64(data));

export function refTo(name: string, data: Buffer): ObjectRef {
  return { name, length: data.length, sha256: sha256Of(data), xxh64: xxh64Of(data) };
}

export function isIntact({ sha256, xxh64 }: ObjectRef, data: Buffer): boolean {
  return xxh64 === undefined ? sha256Of(data) === sha256 : xxh64Of(data) === xxh64;
}
