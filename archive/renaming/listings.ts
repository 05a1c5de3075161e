import { encodeName } from '../../shared/text/names.js';
import { withoutTrailingSlashes } from '../patterns.js';
import { childOf } from '../system/paths.js';

/** GNU's code letters for a file that is stored, one that is unchanged, and a folder. */
export const NAME_CODES = ['Y', 'N', 'D'];

/** Returns undefined if nothing of the name is left. */
export type Rename = (name: string) => string | undefined;

/** The names in a listing, each with its code letter. */
export function codesByName(listing: string[]): Map<string, string> {
  const entries = listing.filter((entry) => NAME_CODES.includes(entry.charAt(0)));
  return new Map(entries.map((entry) => [entry.slice(1), entry.charAt(0)]));
}

/** One spelling for all the names of a place: `/a/b` for `./a//b/`, and `/` for the top. */
export function placeOf(name: string): string {
  const components = name.split('/').filter((component) => component !== '' && component !== '.');
  return `/${components.join('/')}`;
}

/** Sorted by bytes, as GNU tar looks names up by bisection. */
function inByteOrder(entries: string[]): string[] {
  return entries.sort((a, b) => Buffer.compare(encodeName(a.slice(1)), encodeName(b.slice(1))));
}

/**
 * A restore deletes what a folder's listing does not name, so the listing has to follow a change of names. `moved` has
 * the old and the new name of each file that is no longer right in this folder.
 */
export function renamedListing(
  listing: string[],
  folder: string,
  rename: Rename,
): { listing: string[]; moved: [string, string][] } {
  const start = childOf(placeOf(rename(withoutTrailingSlashes(folder)) ?? ''), '');
  const codes = new Map<string, string>();
  const moved: [string, string][] = [];
  for (const [child, code] of codesByName(listing)) {
    const name = childOf(folder, child);
    const newName = rename(name);
    if (!newName) continue;
    const place = placeOf(newName);
    const [first = '', ...deeper] = place.startsWith(start) ? place.slice(start.length).split('/') : [];
    if (first !== '') codes.set(first, deeper.length > 0 ? 'D' : code);
    if (first === '' || deeper.length > 0) moved.push([name, newName]);
  }
  const renames = listing.filter((entry) => !NAME_CODES.includes(entry.charAt(0)));
  return { listing: [...renames, ...inByteOrder([...codes].map(([name, code]) => code + name))], moved };
}

/** A place and those of its folders, without the top. */
export function* placesUpFrom(place: string): Generator<string, void, void> {
  for (let end = place.length; end > 1; end = place.lastIndexOf('/', end - 1)) yield place.slice(0, end);
}
