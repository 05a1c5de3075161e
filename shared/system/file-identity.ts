import { fstatSync, statSync, type BigIntStats } from 'node:fs';
import { resolve } from 'node:path';
import { fsPath } from '../text/names.js';

export function identityOf({ dev, ino }: Pick<BigIntStats, 'dev' | 'ino'>): string {
  return `${dev}-${ino}`;
}

/** The descriptor behind a stream such as standard output, if it has one. */
export function descriptorOf(target: unknown): number | undefined {
  const fd = (target as { fd?: unknown } | undefined)?.fd;
  return typeof fd === 'number' ? fd : undefined;
}

function statsOfTarget(target: unknown): BigIntStats | undefined {
  if (typeof target === 'string') return statSync(fsPath(target), { bigint: true });
  const fd = descriptorOf(target);
  return fd === undefined ? undefined : fstatSync(fd, { bigint: true });
}

/** The identity of a regular file on this machine; undefined for any other address or stream. */
export function identityOfTarget(target: unknown): string | undefined {
  try {
    const stats = statsOfTarget(target);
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
