import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readTokenFile } from '../../shared/link/token-file.js';
import { replaceFile } from '../../shared/system/durable-file.js';

export async function ensureToken(path: string): Promise<string> {
  if (!existsSync(path)) await replaceFile(path, `${randomBytes(32).toString('hex')}\n`);
  return readTokenFile(path);
}

/** Compares digests, so that the time taken reveals neither the token nor its length. */
export function sameToken(given: string, expected: string): boolean {
  const digest = (token: string): Buffer => createHash('sha256').update(token).digest();
  return timingSafeEqual(digest(given), digest(expected));
}
