import { statSync, type BigIntStats } from 'node:fs';
import { resolve } from 'node:path';
import { fsPath } from '../text/names.js';

export function identityOf({ dev, ino }: Pick<BigIntStats, 'dev' | 'ino'>): string {
  return `${dev}-${ino}`;
}

/** The identity of a regular file on this machine; undefined for any other address, and for a stream. */
export function identityOfTarget(target: unknown): string | undefined {
  try {
    const stats = typeof target === 'string' ? statSync(fsPath(target), { bigint: true }) : undefined;
    return stats?.isFile() ? identityOf(stats) : undefined;
  } catch {
    return undefined;
  }
}

/** Whether two local paths lead to one file, or would once it is made. */
export function isSameFile(a: string, b: string): boolean {
  const identity = identityOfTarget(a);
  return resolve(a) === resolve(b) || (identity !== undefined && identity === identityOfTarget(b));
}
