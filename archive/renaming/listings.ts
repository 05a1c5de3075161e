import { join, normalize } from 'node:path';
import { encodeName } from '../../shared/text/names.js';
import type { Reporter } from '../reporter.js';
import { withoutTrailingSlashes } from '../patterns.js';
import { childOf } from '../system/paths.js';
import type { NameTransform } from './transform.js';

/** GNU's code letters for a file that is stored, one that is unchanged, and a folder. */
export const NAME_CODES = ['Y', 'N', 'D'];

/** The names in a listing, each with its code letter. */
export function codesByName(listing: string[]): Map<string, string> {
  const entries = listing.filter((entry) => NAME_CODES.includes(entry.charAt(0)));
  return new Map(entries.map((entry) => [entry.slice(1), entry.charAt(0)]));
}

function lastComponentOf(name: string): string {
  const whole = withoutTrailingSlashes(name);
  return whole.slice(whole.lastIndexOf('/') + 1);
}

/** Sorted by bytes, as GNU tar looks names up by bisection. */
function inByteOrder(entries: string[]): string[] {
  return entries.sort((a, b) => Buffer.compare(encodeName(a.slice(1)), encodeName(b.slice(1))));
}

/** A restore deletes what a folder's listing does not name, so the listing has to follow a change of names. */
export function transformedListing(
  listing: string[],
  folder: string,
  transform: NameTransform,
  reporter: Reporter,
): string[] {
  const newFolder = transform(withoutTrailingSlashes(folder), 'member');
  const renames = listing.filter((entry) => !NAME_CODES.includes(entry.charAt(0)));
  const names: string[] = [];
  for (const [name, code] of codesByName(listing)) {
    const newName = transform(childOf(folder, name), 'member');
    const child = lastComponentOf(newName);
    if (normalize(newName) !== join(newFolder, child)) {
      reporter.noticeOnce('the transform moves files between folders, so an incremental restore may delete them');
    }
    names.push(code + child);
  }
  return [...renames, ...inByteOrder(names)];
}
