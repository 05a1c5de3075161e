// Makes a folder match its listing in an incremental archive, before the files that follow are restored.
import { lstatSync } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';
import type { Job } from '../job.js';
import type { Destination } from '../restoring/destination.js';
import { childOf, namesIn, removeTree } from '../system/folders.js';
import type { Member } from '../tar/member.js';
import { replayRenames } from './renames.js';

export function applyListing({ name, listing = [] }: Member, folder: string, destination: Destination, job: Job): void {
  if (listing.some((entry) => !'YNDRTX'.includes(entry[0]!)))
    throw new TapeError('ERR_DAMAGED', 'its listing is damaged, so nothing in it was deleted');
  replayRenames(listing, destination, job);
  // The renames may have put a link on the way here.
  destination.reach(childOf(folder, 'any'), false);
  const own = lstatSync(fsPath(folder));
  if (!own.isDirectory()) throw new TapeError('ENOTDIR', 'its own listing has moved it away');
  const codes = new Map(
    listing.filter((entry) => 'YND'.includes(entry[0]!)).map((entry) => [entry.slice(1), entry[0]]),
  );
  for (const child of namesIn(folder)) {
    const [path, code] = [childOf(folder, child), codes.get(child)];
    job.attempt(childOf(name, child), 'cannot delete', () => {
      if (code === 'N' || (code && lstatSync(fsPath(path)).isDirectory() === (code === 'D'))) return;
      destination.forget();
      removeTree(path, own.dev);
    });
  }
}
