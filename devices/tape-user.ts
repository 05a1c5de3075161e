// A tape belongs to the user who made it or first wrote it.
import type { ListedTape } from '../shared/device/changer.js';

/** Stands for local commands, and for every login that is no named user's and has all the exports. */
export const SERVER_OWNER = 'server';

export const namedOwner = (name: string): string => `user ${name}`;

/** Only a named user can have `recycle-after`, so no other owner's tapes need a note of their last write. */
export const isNamedOwner = (owner: ListedTape['owner']): boolean => owner?.startsWith(namedOwner('')) === true;

export interface TapeUser {
  /** The `owner` of this user's tapes. */
  readonly id: string;
  mayUse(tape: Pick<ListedTape, 'name' | 'owner'>): boolean;
}
