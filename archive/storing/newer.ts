import { usageError } from '../../shared/system/errors.js';
import type { FileStats } from '../system/paths.js';
import { nanosecondsOf, type Timestamp } from '../tar/member.js';

export interface NewerOptions {
  /** Stores only files whose content or status has changed since then. Folders are always stored. */
  newer?: Timestamp;
  /** Like `newer`, but by the modification time alone. */
  newerMtime?: Timestamp;
}

export function checkTimestamps(timestamps: Record<string, Timestamp | undefined>): void {
  for (const [name, timestamp] of Object.entries(timestamps)) {
    const isValid = typeof timestamp === 'object' ? !Number.isNaN(timestamp.getTime()) : typeof timestamp === 'bigint';
    if (timestamp !== undefined && !isValid) throw usageError(`"${name}" is not a valid date; give a Date`);
  }
}

/** Returns the test that a file has to pass, if the options set one. */
export function newnessTest({ newer, newerMtime }: NewerOptions): ((stats: FileStats) => boolean) | undefined {
  const since = nanosecondsOf(newer ?? newerMtime);
  if (since === undefined) return undefined;
  return ({ mtimeNs, ctimeNs }) => mtimeNs >= since || (newer !== undefined && ctimeNs >= since);
}
