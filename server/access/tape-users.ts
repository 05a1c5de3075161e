// Which tapes each kind of login may use.
import { namedOwner, SERVER_OWNER, type TapeUser } from '../../devices/tape-user.js';
import { matchesPattern } from '../../shared/text/wildcards.js';
import type { UserOptions } from '../options.js';

export const THE_SERVER: TapeUser = { id: SERVER_OWNER, mayUse: () => true };

function limitedUser(ids: string[], patterns: string[]): TapeUser {
  return {
    id: ids[0] ?? SERVER_OWNER,
    mayUse: ({ name, owner }) =>
      typeof owner !== 'string' || ids.includes(owner) || patterns.some((pattern) => matchesPattern(pattern, name)),
  };
}

export function hasAllExports({ devices, folders }: UserOptions): boolean {
  return !devices && !folders;
}

export function namedTapeUser(user: UserOptions, sharedTapes: string[]): TapeUser {
  const id = namedOwner(user.name);
  return hasAllExports(user) ? { ...THE_SERVER, id } : limitedUser([id], [...sharedTapes, ...(user.tapes ?? [])]);
}

/**
 * A key that a forced command limits to some drives has no name, so its tapes belong to the keys of its first drive.
 */
export function tapeUserOfDrives(paths: string[], sharedTapes: string[]): TapeUser {
  const ids = paths.map((path) => `drive ${path.replace(/^\/dev\/n(?=(rmt|st)\d)/, '/dev/')}`);
  return limitedUser(ids, sharedTapes);
}
