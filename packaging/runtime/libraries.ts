// Tells the libraries that belong to a Node from those that every Linux system has.
import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { isGlibc, isSystemLibrary } from '../depends.js';
import { readElf, type Elf } from './elf.js';
import { unfit } from './source.js';

const ORIGIN = /^\$(ORIGIN|\{ORIGIN\})(?=\/|$)/;

/** Returns the search path, relative to the prefix. Root would run whatever someone put into a folder outside it. */
function searchedFolders({ searchPath }: Elf, ownFolder: string, name: string): string[] {
  return searchPath.map((entry) => {
    const folder = join(entry.replace(ORIGIN, ownFolder), '.');
    if (ORIGIN.test(entry) && !folder.startsWith('..')) return folder;
    throw unfit(`${name} would load libraries from "${entry}", which is outside the package`);
  });
}

/** Returns the paths of the libraries in `prefix`/lib that the program loads, directly or through one another. */
export function ownLibraries(program: Elf, prefix: string): string[] {
  const looksInPrefix = searchedFolders(program, 'bin', 'this Node').includes('lib');
  const own: string[] = [];
  // A Set's loop also visits what is added on the way.
  const names = new Set(program.needed);
  for (const name of names) {
    const path = join(prefix, 'lib', name);
    if (looksInPrefix && !isGlibc(name) && name === basename(name) && existsSync(path)) {
      const library = readElf(path);
      searchedFolders(library, 'lib', name);
      own.push(path);
      for (const needed of library.needed) names.add(needed);
    } else if (!isSystemLibrary(name)) {
      throw unfit(`this Node takes ${name} from its system, as a distribution's own Node does, so it cannot be moved`);
    }
  }
  return own;
}
