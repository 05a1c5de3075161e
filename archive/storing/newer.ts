import { usageError } from '../../shared/system/errors.js';
import type { FileFacts } from '../system/folders.js';
import { nanosecondsOf, type Moment } from '../tar/member.js';

export interface NewerOptions {
  /** Stores only files whose content or status has changed since then. Folders are always stored. */
  newer?: Moment;
  /** Like `newer`, but by the modification time alone. */
  newerMtime?: Moment;
}

export function checkMoments(moments: Record<string, Moment | undefined>): void {
  for (const [name, moment] of Object.entries(moments)) {
    const isValid = typeof moment === 'object' ? !Number.isNaN(moment.getTime()) : typeof moment === 'bigint';
    if (moment !== undefined && !isValid) throw usageError(`"${name}" is not a valid date; give a Date`);
  }
}

/** Returns the test that a file has to pass, if the options set one. */
export function newnessTest({ newer, newerMtime }: NewerOptions): ((stats: FileFacts) => boolean) | undefined {
  const since = nanosecondsOf(newer ?? newerMtime);
  if (since === undefined) return undefined;
  return ({ mtimeNs, ctimeNs }) => mtimeNs >= since || (newer !== undefined && ctimeNs >= since);
}
