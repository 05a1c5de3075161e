// tar updates the snapshot of -g once its records have been answered. If they are then lost, the next run would take
// their files for stored.
import { closeSync, copyFileSync, openSync, readSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { reasonOf } from '../../shared/system/errors.js';

const SNAPSHOT_START = 'GNU tar-';

function isSnapshot(path: string): boolean {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
  const start = Buffer.alloc(SNAPSHOT_START.length);
  const fd = openSync(path, 'r');
  try {
    readSync(fd, start);
  } finally {
    closeSync(fd);
  }
  return start.toString('latin1') === SNAPSHOT_START;
}

/** False if there is no such file yet, or no room for the copy. */
function tryToCopy(path: string, copy: string): boolean {
  try {
    if (!statSync(path).isFile()) return false;
    copyFileSync(path, copy);
    return true;
  } catch {
    return false;
  }
}

/** Gives a line for the user, unless the file is no snapshot. */
function putBack(path: string, copy: string | undefined): string | undefined {
  try {
    if (!isSnapshot(path)) return undefined;
    if (copy === undefined) truncateSync(path);
    else copyFileSync(copy, path);
    const state = copy === undefined ? 'has been emptied' : 'has been put back as it was';
    return `the snapshot ${path} ${state}, so the next run stores these files again`;
  } catch (error) {
    return `the snapshot ${path} may count files as stored that are not (${reasonOf(error)}); delete it before the next run`;
  }
}

/** Keeps copies of the files in `folder`. Call the result after a loss; it gives what to tell the user. */
export function guardSnapshots(paths: string[], folder: string): () => string[] {
  const kept = paths.map((path, index) => {
    const copy = join(folder, `snapshot-${index}`);
    return { path, copy: tryToCopy(path, copy) ? copy : undefined };
  });
  return () => kept.flatMap(({ path, copy }) => putBack(path, copy) ?? []);
}
