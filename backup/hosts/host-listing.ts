// Lists folders of another host, for wildcards. They are matched here, so no pattern reaches that host's shell.
import { decodeName } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import type { Child, Lister } from '../tree/expand-wildcards.js';
import { HostCommand, hostFailure, quoted, type HostOptions } from './host-command.js';
import type { HostFolder } from '../names/host-names.js';

const MAX_LISTING_BYTES = 64 * MIB;
const KINDS: Record<string, Child['kind']> = { D: 'folder', L: 'link-to-folder', F: 'file' };

/** Each field ends in a NUL: `P` starts the next folder, `U` says that it is unreadable, and a kind precedes a name. */
function statementsFor(folders: string[]): string[] {
  return [
    `for folder in ${folders.map(quoted).join(' ')}`,
    `do printf 'P\\0'`,
    '[ -d "$folder" ] || continue',
    `[ -r "$folder" ] && [ -x "$folder" ] || printf 'U\\0'`,
    'for path in "$folder"/* "$folder"/.*',
    'do [ -e "$path" ] || [ -L "$path" ] || continue',
    'kind=F',
    'if [ -d "$path" ]; then kind=D; [ ! -L "$path" ] || kind=L; fi',
    `printf '%s%s\\0' "$kind" "\${path##*/}"`,
    'done',
    'done',
  ];
}

function parseListing(bytes: Buffer, folders: string[]): Child[][] {
  const listings: Child[][] = [];
  for (const field of decodeName(bytes).split('\0')) {
    if (field === 'P') listings.push([]);
    if (field === 'U') throw hostFailure(`${folders[listings.length - 1]} cannot be listed; check the login's rights`);
    const kind = KINDS[field.charAt(0)];
    const name = field.slice(1);
    if (kind && !/^\.{0,2}$|\//.test(name)) listings.at(-1)?.push({ name, kind });
  }
  return listings;
}

export function hostLister(host: HostFolder, options: HostOptions): Lister {
  return (folders) =>
    HostCommand.run(host, { statements: statementsFor(folders) }, options, async (command) => {
      const listings = parseListing(await command.readAll(MAX_LISTING_BYTES, 'the list of names'), folders);
      const { status } = await command.ending();
      if (status === 0 && listings.length === folders.length) return listings;
      throw hostFailure(`the host could not list ${folders[0]} (exit status ${status})`);
    });
}
