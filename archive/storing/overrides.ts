// Owners, modes and times that are stored in place of the files' own.
import { usageError } from '../../shared/system/errors.js';
import { loadOwners, type Owners } from '../system/accounts.js';
import { nanosecondsOf, type Member, type Timestamp } from '../tar/member.js';
import { MAX_ID, parseAccountMap, type AccountMap } from './account-maps.js';
import { parseModeChange } from './mode-changes.js';

export interface OverrideOptions {
  /** A name, a number, or `NAME:NUMBER`. With a name that this system does not know, each file keeps its number. */
  owner?: string | number;
  group?: string | number;
  /** Replaces some owners, as in `{ alice: 'bob', '+1001': 'carol:2001' }`. `owner` applies to the others. */
  ownerMap?: AccountMap;
  groupMap?: AccountMap;
  /** A mode, or a change of mode as for chmod. */
  mode?: string | number;
  mtime?: Timestamp;
  /** Sets `mtime` only for files that are newer than it. */
  clampMtime?: boolean;
  /** Leaves out the names of users and groups. */
  numericOwner?: boolean;
}

interface Account {
  name: string;
  id: number | undefined;
}

function parseAccount(given: string | number, accounts: Owners['users']): Account {
  const text = String(given);
  const [, name = '', digits] = /^(?:([^:]*):)?\+?(\d+)$/.exec(text) ?? [];
  if (digits === undefined && /^[^:]+$/.test(text)) return { name: text, id: accounts.idOf(text) };
  const id = Number(digits);
  if (id <= MAX_ID) return { name: name || accounts.nameOf(id), id };
  throw usageError(`an owner or a group is a name, a number, or NAME:NUMBER, not "${text}"`);
}

/** Returns a function that gives the account to store in place of a number, if there is one. */
function replacerFor(
  given: string | number | undefined,
  map: AccountMap | undefined,
  accounts: Owners['users'],
): (id: number) => Account | undefined {
  const mapped = parseAccountMap(map, accounts);
  const forOthers = given === undefined ? undefined : parseAccount(given, accounts);
  return (id) => mapped.get(id) ?? forOthers;
}

/** Returns undefined if there is nothing to override. Throws if an option is invalid. */
export function overridesFor(options: OverrideOptions): ((member: Member) => void) | undefined {
  const { owner, group, ownerMap, groupMap, mode, clampMtime, numericOwner } = options;
  const mtime = nanosecondsOf(options.mtime);
  if (clampMtime && mtime === undefined) throw usageError('--clamp-mtime needs a date; give it with --mtime');
  if ([owner, group, ownerMap, groupMap, mode, mtime].every((value) => value === undefined)) return undefined;
  const { users, groups } = loadOwners();
  const userFor = replacerFor(owner, ownerMap, users);
  const groupFor = replacerFor(group, groupMap, groups);
  const modeText = typeof mode === 'number' ? `=${mode.toString(8)}` : mode;
  const changeMode = modeText === undefined ? undefined : parseModeChange(modeText, process.umask());
  return (member) => {
    const user = userFor(member.uid);
    const owningGroup = groupFor(member.gid);
    member.uid = user?.id ?? member.uid;
    member.gid = owningGroup?.id ?? member.gid;
    if (user && !numericOwner) member.user = user.name;
    if (owningGroup && !numericOwner) member.group = owningGroup.name;
    if (changeMode) member.mode = changeMode(member.mode, member.type === 'directory');
    if (mtime !== undefined && (!clampMtime || member.mtime > mtime)) member.mtime = mtime;
  };
}
