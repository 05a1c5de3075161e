import { readFileSync } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import { native } from '../../shared/system/libc.js';
import { cString } from './file-calls.js';

type Lookup = (key: unknown) => { name: string; id: number } | undefined;

/** The name and the number on each line of /etc/passwd or /etc/group. */
const ACCOUNT_LINE = /^([^:\n#+-][^:\n]*):[^:\n]*:(\d+):/gm;

/** Binds getpwnam or one of its three siblings, whose results all begin with a name, a password and an id. */
function accountLookup(prototype: string): Lookup {
  let bound: ((key: unknown) => unknown) | undefined;
  return (key) => {
    const { koffi, libc } = native();
    bound ??= libc.func(prototype) as (key: unknown) => unknown;
    const entry = bound(key);
    if (!entry) return undefined;
    return {
      name: koffi.decode(entry, 'char *') as string,
      id: koffi.decode(entry, 2 * koffi.sizeof('void *'), 'uint32') as number,
    };
  };
}

/**
 * Users or groups. The local file answers most questions at no cost; the C library also knows LDAP and the like.
 * Without a name the number serves, so no failure here is an error.
 */
class Accounts {
  private readonly names = new Map<number, string>();
  private readonly ids = new Map<string, number | undefined>();

  constructor(
    file: string,
    private readonly byId: Lookup,
    private readonly byName: Lookup,
  ) {
    const text = attempt(() => readFileSync(file, 'utf8')) ?? '';
    for (const [, name = '', digits] of text.matchAll(ACCOUNT_LINE)) {
      const id = Number(digits);
      if (!this.names.has(id)) this.names.set(id, name);
      if (!this.ids.has(name)) this.ids.set(name, id);
    }
  }

  nameOf(id: number): string {
    const known = this.names.get(id);
    if (known !== undefined) return known;
    const name = attempt(() => this.byId(id)?.name) ?? '';
    this.names.set(id, name);
    return name;
  }

  idOf(name: string): number | undefined {
    if (name === '' || this.ids.has(name)) return this.ids.get(name);
    const id = attempt(() => this.byName(cString(name))?.id);
    this.ids.set(name, id);
    return id;
  }
}

const LOOKUPS = {
  users: [accountLookup('void *getpwuid(uint32)'), accountLookup('void *getpwnam(const void *)')],
  groups: [accountLookup('void *getgrgid(uint32)'), accountLookup('void *getgrnam(const void *)')],
} as const;

export type Owners = Record<'users' | 'groups', Accounts>;

export function loadOwners(): Owners {
  return {
    users: new Accounts('/etc/passwd', ...LOOKUPS.users),
    groups: new Accounts('/etc/group', ...LOOKUPS.groups),
  };
}
