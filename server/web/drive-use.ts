import type { Exclusion } from '../../shared/device/turn.js';

/** What a drive's locks say, whichever process has them. A job that lets others change the tape is waiting for one. */
export type DriveUse = 'idle' | 'in use' | 'waiting for a tape';

export function driveUse(excluded: Exclusion | undefined, isOpen: boolean): DriveUse {
  if (excluded === 'writers') return 'waiting for a tape';
  return isOpen || excluded === 'all' ? 'in use' : 'idle';
}
