// Expands the wildcards in a plan's paths.
import { childOf, leadsToFolder, lstatIfExists, namesIn } from '../../archive/system/paths.js';
import { codeOf, ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { fitsComponent, hasWildcard } from '../names/wildcard-names.js';
import { compareNames } from '../records/entries.js';

export interface Child {
  name: string;
  kind: 'folder' | 'link-to-folder' | 'file';
}

export interface Match {
  path: string;
  kind: Child['kind'];
}

/** Lists each of the folders. A folder that does not exist is listed as empty. */
export type Lister = (folders: string[]) => Promise<Child[][]>;

/** `pattern` is absolute, and has a wildcard. */
export async function expand(pattern: string, list: Lister): Promise<Match[]> {
  const components = pattern.split('/');
  const firstWild = components.findIndex(hasWildcard);
  let matches: Match[] = [{ path: components.slice(0, firstWild).join('/') || '/', kind: 'folder' }];
  for (const component of components.slice(firstWild)) {
    const folders = matches.filter(({ kind }) => kind !== 'file').map(({ path }) => path);
    if (folders.length === 0) return [];
    const listings = await list(folders);
    matches = folders.flatMap((folder, index) => {
      const fitting = (listings[index] ?? []).filter(({ name }) => fitsComponent(component, name));
      return fitting.map(({ name, kind }) => ({ path: childOf(folder, name), kind }));
    });
  }
  return matches.sort((a, b) => compareNames(a.path, b.path));
}

function kindOf(path: string): Child['kind'] {
  const stats = lstatIfExists(path);
  if (stats?.isDirectory()) return 'folder';
  return stats?.isSymbolicLink() && ignoring(['EACCES'], () => leadsToFolder(path)) ? 'link-to-folder' : 'file';
}

function childrenOf(folder: string): Child[] {
  try {
    const names = ignoring(['ENOENT', 'ENOTDIR'], () => namesIn(folder)) ?? [];
    return names.map((name) => ({ name, kind: kindOf(childOf(folder, name)) }));
  } catch (error) {
    const reason = `cannot list ${folder} for a wildcard of the plan: ${reasonOf(error)}. Nothing was written`;
    throw new TapeError(codeOf(error) ?? 'EIO', reason);
  }
}

export const listLocally: Lister = async (folders) => folders.map(childrenOf);
