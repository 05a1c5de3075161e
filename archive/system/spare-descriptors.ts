// The descriptors that work on threads may use. All jobs of a process share them, as they share its limit.
import { readFileSync } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import { HAS_LINUX_CALLS } from './file-calls.js';

/** The descriptors left for Node, the archive and the pinned folders. */
const RESERVED = 128;
const MAX_SPARE = 128;

let spare: number | undefined;

/** Counts none without /proc, through which the threads reach their files. */
function countSpare(): number {
  const limits = HAS_LINUX_CALLS ? attempt(() => readFileSync('/proc/self/limits', 'latin1')) : undefined;
  const limit = Number(/^Max open files +(\d+)/m.exec(limits ?? '')?.[1] ?? 0);
  return Math.min(MAX_SPARE, (limit - RESERVED) >> 1);
}

/** Returns whether that many were free. If so, `releaseDescriptors` must follow. */
export function reserveDescriptors(count: number): boolean {
  spare ??= countSpare();
  if (spare < count) return false;
  spare -= count;
  return true;
}

export function releaseDescriptors(count: number): void {
  spare = (spare ?? 0) + count;
}
