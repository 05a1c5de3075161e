// Reads the files of --owner-map and --group-map.
import { parseMapping, type AccountMap } from '../../archive/storing/account-maps.js';
import { loadOwners, type Owners } from '../../archive/system/accounts.js';
import { reasonOf, usageError } from '../../shared/system/errors.js';
import { readTextFile } from '../../shared/text/text-file.js';

/** A comment, or a word in which quotes may protect blanks. */
const WORD = /#.*|(?:"[^"]*"|'[^']*'|\S)+/g;

function wordsOf(line: string): string[] {
  const words = (line.match(WORD) ?? []).filter((word) => !word.startsWith('#'));
  return words.map((word) => word.replace(/(["'])(.*?)\1/g, '$2'));
}

function entryOf([from, to, ...more]: string[], accounts: Owners['users']): [string, string] {
  if (from === undefined || to === undefined || more.length > 0) {
    throw usageError('a line takes two words, the old name and the new one');
  }
  const [id] = parseMapping(from, to, accounts);
  return [`+${id}`, to];
}

/** Each file is read only once, since it may be a pipe. */
export function readMapFiles(paths: string[], kind: keyof Owners): AccountMap | undefined {
  if (paths.length === 0) return undefined;
  const accounts = loadOwners()[kind];
  const map: AccountMap = {};
  for (const path of paths) {
    const lines = readTextFile(path, 'the map').split('\n').map(wordsOf);
    for (const [index, words] of lines.entries()) {
      if (words.length === 0) continue;
      try {
        const [from, to] = entryOf(words, accounts);
        map[from] ??= to;
      } catch (error) {
        throw usageError(`the map ${path}, line ${index + 1}: ${reasonOf(error)}`);
      }
    }
  }
  return map;
}
