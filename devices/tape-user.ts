// A tape belongs to the user who made it or first wrote it.
import type { ListedTape } from '../shared/device/changer.js';

/** Stands for local commands, and for every login that is no named user's and has all the exports. */
export const SERVER_OWNER = 'server';

export interface TapeUser {
  /** The `owner` of this user's tapes. */
  readonly id: string;
  mayUse(tape: Pick<ListedTape, 'name' | 'owner'>): boolean;
}
