// Sources from different places, as in `-C a . -C b .`, are restored into the same folders. A listing that named only
// its own folder's files would make the restore delete those of the other sources.
import { basename, dirname, normalize, resolve } from 'node:path';
import { withoutTrailingSlashes } from '../patterns.js';
import type { Reporter } from '../reporter.js';
import type { Source } from '../storing/sources.js';
import { inByteOrder } from '../system/paths.js';
import type { Changes } from '../walking/change-plans.js';
import type { WalkOptions } from '../walking/tree-walk.js';
import { nameAt, walkPathOf, type WalkPath } from '../walking/walk-path.js';

const LISTED_TWICE =
  'two folders are stored under this name, so a restore would delete unchanged files; give each an archive';

const keyOf = (name: string): string => withoutTrailingSlashes(normalize(name));

/** The folder that a source's name in the archive starts from. */
function rootOf(place: WalkPath): string {
  const components = nameAt(place).split('/');
  return resolve(place.path, ...components.filter((part) => part !== '' && part !== '.').map(() => '..'));
}

export interface MixedSources {
  /** The sources' names in the archive. */
  names: string[];
  storesAll: boolean;
}

/** Returns undefined if all the sources start from one folder. */
export function mixedSources(
  sources: readonly Source[],
  options: WalkOptions,
  { storesAll }: Changes,
): MixedSources | undefined {
  const places = sources.map((source) => walkPathOf(source, options));
  return new Set(places.map(rootOf)).size > 1 ? { names: places.map(nameAt), storesAll } : undefined;
}

export class SharedFolders {
  private readonly children = new Map<string, Set<string>>();
  private readonly listed = new Set<string>();

  constructor(
    private readonly sources: MixedSources,
    storedName: (name: string) => string,
    private readonly reporter: Reporter,
  ) {
    for (const name of sources.names) {
      for (
        let path = keyOf(storedName(name));
        dirname(path) !== path && basename(path) !== '..';
        path = dirname(path)
      ) {
        this.childrenOf(dirname(path)).add(basename(path));
      }
    }
  }

  /** Adds what other sources have put into the folder, or are going to, as names that are to be kept. */
  completed(folder: string, listing: string[]): string[] {
    const key = keyOf(folder);
    // The first listing is already written, and does not name the unchanged files of this folder.
    if (this.listed.has(key) && !this.sources.storesAll) {
      this.reporter.reportProblem(folder, 'ERR_FORMAT', LISTED_TWICE);
    }
    this.listed.add(key);
    const children = this.childrenOf(key);
    const own = new Map(listing.map((entry) => [entry.slice(1), entry]));
    for (const name of own.keys()) children.add(name);
    if (children.size === own.size) return listing;
    return inByteOrder([...children]).map((name) => own.get(name) ?? `N${name}`);
  }

  private childrenOf(folder: string): Set<string> {
    const children = this.children.get(folder) ?? new Set<string>();
    this.children.set(folder, children);
    return children;
  }
}
