// Tables that say which owner or group is stored in place of which.
import { usageError } from '../../shared/system/errors.js';
import type { Owners } from '../system/accounts.js';

/** Each key is a name or `+NUMBER`. Each value is one of those, or `NAME:NUMBER`. */
export type AccountMap = Record<string, string>;

export interface MappedAccount {
  name: string;
  id: number;
}

export const MAX_ID = 2 ** 32 - 1;

function parseId(digits: string): number {
  if (/^\+?\d+$/.test(digits) && Number(digits) <= MAX_ID) return Number(digits);
  throw usageError(`"${digits}" is not the number of an owner or a group`);
}

function idOf(text: string, accounts: Owners['users']): number {
  const id = text.startsWith('+') ? parseId(text) : accounts.idOf(text);
  if (id !== undefined) return id;
  throw usageError(`this system does not know the name "${text}"; write +NUMBER, or NAME:NUMBER for the new one`);
}

/** Returns the number to replace, and its replacement. */
export function parseMapping(from: string, to: string, accounts: Owners['users']): [number, MappedAccount] {
  const [, name = to.startsWith('+') ? '' : to, digits] = /^([^:]*):(.*)$/s.exec(to) ?? [];
  const oldId = idOf(from, accounts);
  const id = digits === undefined ? idOf(to, accounts) : parseId(digits);
  return [oldId, { name: name || accounts.nameOf(id), id }];
}

/** As in GNU tar, the first entry for a number counts. */
export function parseAccountMap(map: AccountMap | undefined, accounts: Owners['users']): Map<number, MappedAccount> {
  if (typeof map === 'string') throw usageError('a map of owners or groups must be given as an object');
  const mappings = Object.entries(map ?? {}).map(([from, to]) => parseMapping(from, String(to), accounts));
  return new Map(mappings.reverse());
}
