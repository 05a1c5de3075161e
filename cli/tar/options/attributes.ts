import type { Context, TarOptions } from './context.js';

export function attributeOptions({ given, operation }: Context): TarOptions {
  const lastOnXattrs = given.lastOf('xattrs', 'no-xattrs', 'xattrs-include', 'xattrs-exclude');
  const disownsByLetter = given.has('o') && operation !== 'create';
  return {
    preservePermissions: given.toggle('preserve-permissions', 'no-same-permissions'),
    sameOwner: disownsByLetter ? false : given.toggle('same-owner', 'no-same-owner'),
    numericOwner: given.flag('numeric-owner'),
    touch: given.flag('touch'),
    xattrs: lastOnXattrs && lastOnXattrs.name !== 'no-xattrs',
    xattrsInclude: given.all('xattrs-include'),
    xattrsExclude: given.all('xattrs-exclude'),
    acls: given.toggle('acls', 'no-acls'),
    selinux: given.toggle('selinux', 'no-selinux'),
  };
}
