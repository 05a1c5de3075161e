// GNU tar records renamed folders as R (from) and T (to) entries. Played one by one they go wrong when names are
// swapped or reused, so they are read as a set: every folder is first taken out, then put in its new place.
import { lstatSync, mkdirSync, renameSync, type Stats } from 'node:fs';
import { ignoring, TapeError } from '../../shared/system/errors.js';
import { fsPath, isInside } from '../../shared/text/names.js';
import type { Job } from '../job.js';
import { parentOf, type Destination } from '../restoring/destination.js';
import { childOf, removeTree } from '../system/folders.js';

const lookAt = (path: string): Stats | undefined => ignoring(['ENOENT', 'ENOTDIR'], () => lstatSync(fsPath(path)));

function* ancestorsOf(path: string): Generator<string> {
  while (path !== '/') yield (path = parentOf(path));
}

/** From each new path to the old. An empty name is GNU's temporary folder, which joins two entries into one rename. */
function recordedRenames(listing: string[], destination: Destination): Map<string, string> {
  const renames = new Map<string, string>();
  let [from, parked] = ['', ''];
  for (const entry of listing) {
    const name = entry.slice(1);
    if (entry[0] === 'R') from = name || parked;
    if (entry[0] !== 'T') continue;
    if (name === '') parked = from;
    const [source, target] = name && from ? [destination.pathFor(from), destination.pathFor(name)] : [];
    if (source === destination.root || target === destination.root)
      throw new TapeError('ERR_OUTSIDE', 'its listing would rename the folder itself');
    if (source !== undefined && target !== undefined) renames.set(target, source);
  }
  return renames;
}

/** What `path` was called before a rename of one of its ancestors. */
function formerName(path: string, renames: Map<string, string>): string | undefined {
  const ancestor = [...ancestorsOf(path)].find((folder) => renames.has(folder));
  return ancestor && renames.get(ancestor)! + path.slice(ancestor.length);
}

/** GNU tar may give a source by its parent's new name, and may list folders that merely move with their parent. */
function resolve(recorded: Map<string, string>, job: Job): Map<string, string> {
  const renames = new Map<string, string>();
  for (const [target, given] of [...recorded].sort(([a], [b]) => a.length - b.length)) {
    if (formerName(target, renames) === given) continue;
    const candidates = [formerName(given, renames), formerName(given, recorded), given];
    const [source, ...others] = new Set(candidates.filter((path) => path !== undefined && lookAt(path)?.isDirectory()));
    if (others.length > 0)
      job.problem(
        target,
        'ERR_DAMAGED',
        `GNU tar has recorded a rename that could be from ${source} or from ${others[0]}; check this folder`,
      );
    if (source !== undefined) renames.set(target, source);
    else if (!lookAt(target))
      throw new TapeError('ENOENT', `${given} is not there to be renamed; restore the earlier levels first`);
  }
  return renames;
}

export function replayRenames(listing: string[], destination: Destination, job: Job): void {
  const renames = [...resolve(recordedRenames(listing, destination), job)];
  const paths = renames.flat();
  if (paths.length === 0) return;
  const common = [...ancestorsOf(paths[0]!)].find((folder) => paths.every((path) => isInside(parentOf(path), folder)))!;
  const parking = childOf(common, `.tapewire-${Math.random().toString(36).slice(2, 10)}`);
  for (const [, source] of renames) destination.reach(source, false);
  mkdirSync(fsPath(parking));
  let parked = 0;
  const park = (path: string): string => {
    destination.reach(path, false);
    renameSync(fsPath(path), fsPath(`${parking}/${++parked}`));
    destination.forget();
    return `${parking}/${parked}`;
  };
  const deepestFirst = [...new Set(renames.map(([, source]) => source))].sort((a, b) => b.length - a.length);
  const places = new Map(deepestFirst.map((source) => [source, park(source)]));
  for (const [target, source] of renames) {
    // What is in the way was deleted before the backup.
    const onTheWay = [...ancestorsOf(target)]
      .filter((folder) => isInside(parentOf(folder), common) && folder !== '/')
      .reverse();
    const obstacle = onTheWay.find((folder) => lookAt(folder)?.isDirectory() === false) ?? (lookAt(target) && target);
    if (obstacle) park(obstacle);
    destination.reach(target, true);
    renameSync(fsPath(places.get(source)!), fsPath(target));
  }
  destination.forget();
  removeTree(parking);
}
