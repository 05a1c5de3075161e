// GNU tar records renamed folders as R (from) and T (to) entries. Played one by one they go wrong when names are
// swapped or reused, so they are read as a set: every folder is first taken out, then put in its new place.
import { TapeError } from '../../shared/system/errors.js';
import { isInside } from '../../shared/text/names.js';
import type { Reporter } from '../reporter.js';
import type { Destination } from '../restoring/destination.js';
import { childOf, parentOf, unusedNameBeside } from '../system/paths.js';
import type { PinnedTree } from '../system/pinned-tree.js';
import { removeTree } from '../system/remove-tree.js';

/** Returns the nearest ancestor first, and `/` last. */
function ancestorsOf(path: string): string[] {
  const ancestors: string[] = [];
  let folder = path;
  while (folder !== '/') {
    folder = parentOf(folder);
    ancestors.push(folder);
  }
  return ancestors;
}

/** An empty name is GNU's temporary folder, which joins two entries into one rename. */
export function renamesIn(listing: string[]): [from: string, to: string][] {
  const renames: [string, string][] = [];
  let from = '';
  let parked = '';
  for (const entry of listing) {
    const name = entry.slice(1);
    if (entry[0] === 'R') from = name || parked;
    if (entry[0] !== 'T') continue;
    if (name === '') parked = from;
    else if (from !== '') renames.push([from, name]);
  }
  return renames;
}

/** Maps each new path to the old. */
function recordedRenames(listing: string[], destination: Destination): Map<string, string> {
  const renames = new Map<string, string>();
  for (const [from, to] of renamesIn(listing)) {
    const source = destination.pathFor(from);
    const target = destination.pathFor(to);
    if (source === destination.root || target === destination.root) {
      throw new TapeError('ERR_OUTSIDE', 'its listing would rename the folder itself');
    }
    if (source !== undefined && target !== undefined) renames.set(target, source);
  }
  return renames;
}

/** Returns what `path` was called before a rename of one of its ancestors. */
function formerName(path: string, renames: Map<string, string>): string | undefined {
  for (const ancestor of ancestorsOf(path)) {
    const former = renames.get(ancestor);
    if (former !== undefined) return former + path.slice(ancestor.length);
  }
  return undefined;
}

/** GNU tar may name a source by its parent's new name, and may list folders that merely move with their parent. */
function resolve(tree: PinnedTree, recorded: Map<string, string>, reporter: Reporter): Map<string, string> {
  const renames = new Map<string, string>();
  for (const [target, given] of [...recorded].sort(([a], [b]) => a.length - b.length)) {
    if (formerName(target, renames) === given) continue;
    const candidates = [formerName(given, renames), formerName(given, recorded), given];
    const [source, ...others] = new Set(
      candidates.filter((path) => path !== undefined && tree.lstat(path)?.isDirectory()),
    );
    if (others.length > 0) {
      reporter.reportProblem(
        target,
        'ERR_DAMAGED',
        `GNU tar has recorded a rename that could be from ${source} or from ${others[0]}; check this folder`,
      );
    }
    if (source !== undefined) renames.set(target, source);
    else if (!tree.lstat(target)) {
      throw new TapeError('ENOENT', `${given} is not there to be renamed; restore the earlier levels first`);
    }
  }
  return renames;
}

/** The deepest folder that contains all the paths. */
function commonFolder(first: string, paths: string[]): string {
  return ancestorsOf(first).find((folder) => paths.every((path) => isInside(parentOf(path), folder))) ?? '/';
}

/** Returns whatever has the target's name, or is a non-folder among its parents. That was deleted before the backup. */
function conflictWith(tree: PinnedTree, target: string, common: string): string | undefined {
  const parents = ancestorsOf(target).filter((folder) => isInside(parentOf(folder), common) && folder !== '/');
  const nonFolder = parents.toReversed().find((folder) => tree.lstat(folder)?.isDirectory() === false);
  return nonFolder ?? (tree.lstat(target) ? target : undefined);
}

export async function replayRenames(listing: string[], destination: Destination, reporter: Reporter): Promise<void> {
  const { tree } = destination;
  const renames = [...resolve(tree, recordedRenames(listing, destination), reporter)];
  const paths = renames.flat();
  if (paths[0] === undefined) return;
  const common = commonFolder(paths[0], paths);
  const parking = unusedNameBeside(childOf(common, 'any'));
  tree.makeFolder(parking);
  let parked = 0;
  const park = (path: string): string => {
    parked++;
    const place = `${parking}/${parked}`;
    tree.rename(path, place);
    return place;
  };
  const deepestFirst = [...new Set(renames.map(([, source]) => source))].sort((a, b) => b.length - a.length);
  const places = new Map(deepestFirst.map((source) => [source, park(source)]));
  for (const [target, source] of renames) {
    const conflict = conflictWith(tree, target, common);
    if (conflict) park(conflict);
    tree.at(target, true);
    tree.rename(places.get(source)!, target);
  }
  await removeTree(tree, parking, reporter);
}
