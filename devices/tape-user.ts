// A tape belongs to the user who made it or first wrote it.
import type { ListedTape } from '../shared/device/changer.js';
import { TapeError } from '../shared/system/errors.js';

/** Stands for local commands, and for every login that is no named user's and has all the exports. */
export const SERVER_OWNER = 'server';

export interface TapeUser {
  /** What their tapes have as `owner`. */
  readonly id: string;
  mayUse(tape: Pick<ListedTape, 'name' | 'owner'>): boolean;
}

/** To a job it is an empty drive, into which it may load a tape of its own. */
export function holdsForeignTape(): TapeError {
  const next = 'load one of yours, or ask the server\'s owner to share it with "shared-tapes"';
  return new TapeError('ENOMEDIUM', `the drive holds another user's tape; ${next}`);
}
