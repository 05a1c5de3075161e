// Makes a folder match its listing in an incremental archive, before the files that follow are restored.
import { TapeError } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import { codesByName, NAME_CODES, placeOf } from '../renaming/listings.js';
import type { Destination } from '../restoring/destination.js';
import type { SetAside } from '../restoring/set-aside.js';
import { childOf } from '../system/paths.js';
import type { PinnedTree } from '../system/pinned-tree.js';
import { removeTree } from '../system/remove-tree.js';
import type { Member } from '../tar/member.js';
import { replayRenames } from './renames.js';

/** R, T and X are GNU's code letters for renames. */
const KNOWN_CODES = [...NAME_CODES, 'R', 'T', 'X'];

function belongs(tree: PinnedTree, path: string, code: string | undefined): boolean {
  if (code === undefined) return false;
  if (code === 'N') return true;
  const isFolder = tree.lstat(path)?.isDirectory();
  const shouldBeFolder = code === 'D';
  return isFolder === shouldBeFolder;
}

interface ListingTools {
  destination: Destination;
  setAside: SetAside;
}

/** Deletes the folder's entries that `stays` rejects. `name` is the folder's name in the archive. */
async function deleteOthers(
  { name, folder }: { name: string; folder: string },
  stays: (child: string, path: string) => boolean,
  { destination, setAside }: ListingTools,
  reporter: Reporter,
): Promise<void> {
  const { tree } = destination;
  for (const child of tree.namesIn(folder)) {
    const path = childOf(folder, child);
    // No listing names a folder that was set aside, but it must stay until the whole restore has succeeded.
    if (setAside.contains(path)) continue;
    await reporter.tryRunAsync(childOf(name, child), 'cannot delete', async () => {
      if (stays(child, path) || !(await reporter.mayDelete(destination.nameOf(path)))) return;
      reporter.reportAction({ kind: 'delete', name: destination.nameOf(path) });
      await removeTree(tree, path, reporter);
    });
  }
}

/** If the restore changes names, what the listing does not name is left for `deleteUnused`. */
export async function applyListing(
  member: Member,
  folder: string,
  tools: ListingTools,
  reporter: Reporter,
): Promise<void> {
  const { destination } = tools;
  const { tree, names } = destination;
  const listing = names.listingFor(member.name, member.listing ?? []);
  if (listing.some((entry) => !KNOWN_CODES.includes(entry.charAt(0)))) {
    throw new TapeError('ERR_DAMAGED', 'its listing is damaged, so nothing in it was deleted');
  }
  await replayRenames(listing, destination, reporter);
  if (!tree.lstat(folder)?.isDirectory()) throw new TapeError('ENOTDIR', 'its own listing has moved it away');
  const codes = codesByName(listing);
  const stays = (child: string, path: string): boolean =>
    (!names.isIdle && !codes.has(child)) || belongs(tree, path, codes.get(child));
  await deleteOthers({ name: member.name, folder }, stays, tools, reporter);
}

/** Deletes what has none of the places `inUse` from a folder whose listing was applied. */
export async function deleteUnused(
  listed: { name: string; folder: string },
  inUse: Set<string>,
  tools: ListingTools,
  reporter: Reporter,
): Promise<void> {
  const place = placeOf(tools.destination.names.nameFor(listed.name) ?? '');
  await deleteOthers(listed, (child) => inUse.has(childOf(place, child)), tools, reporter);
}
