import { readFileSync } from 'node:fs';
import { accountLookup, cString } from '../../shared/system/libc.js';

type Lookup = ReturnType<typeof accountLookup>;

/** Users or groups. The local file answers most questions at no cost; the C library also knows LDAP and the like. */
class Accounts {
  private readonly names = new Map<number, string>();
  private readonly ids = new Map<string, number | undefined>();

  constructor(
    file: string,
    private readonly byId: Lookup,
    private readonly byName: Lookup,
  ) {
    for (const [, name, id] of (attempt(() => readFileSync(file, 'utf8')) ?? '').matchAll(
      /^([^:\n#+-][^:\n]*):[^:\n]*:(\d+):/gm,
    )) {
      if (!this.names.has(Number(id))) this.names.set(Number(id), name!);
      if (!this.ids.has(name!)) this.ids.set(name!, Number(id));
    }
  }

  nameOf(id: number): string {
    if (!this.names.has(id)) this.names.set(id, attempt(() => this.byId(id)?.name) ?? '');
    return this.names.get(id)!;
  }

  idOf(name: string): number | undefined {
    if (name !== '' && !this.ids.has(name))
      this.ids.set(
        name,
        attempt(() => this.byName(cString(name))?.id),
      );
    return this.ids.get(name);
  }
}

/** Without a name the number serves, so no failure here is an error. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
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
