// An archive's index has one entry for every name that existed when the archive was made, in the order of the walk.
// Two indexes can therefore be compared in one pass, without either being held in memory.
import type { MemberPlace } from '../../archive/tar/member-sums.js';
import { encodeName } from '../../shared/text/names.js';
import type { FolderFacts } from './run.js';

/**
 * What one archive says about a name: `F` it holds the file, `D` the folder, `H` a hard link; `N` it is unchanged, so
 * an earlier level holds it; `M` it should have been stored, and was missed; `X` it was left out on purpose; `S` it
 * was a socket.
 */
export type Standing = 'F' | 'D' | 'H' | 'N' | 'M' | 'X' | 'S';

/** Not every format's index has places, sizes, times and facts. */
export interface Entry extends Partial<MemberPlace> {
  /** Without a leading or a trailing slash. The root folder is `.`. */
  name: string;
  standing: Standing;
  size?: number | undefined;
  /** Nanoseconds since 1970. */
  mtime?: string | undefined;
  /** For a hard link: the name under which its data is stored. */
  target?: string | undefined;
  /** For a file with several names. It is the same for all of them, in every archive of the run and of its host. */
  linkKey?: string | undefined;
  /** As chattr sets them. */
  flags?: number | undefined;
  facts?: FolderFacts | undefined;
  /** Set when the backup had a problem with it. */
  flawed?: true | undefined;
  /** Set when the file shrank or could not be read, so that zeros stand in for part of it. */
  padded?: true | undefined;
  /** Set when the snapshot may describe another file than the one that was stored. */
  replaced?: true | undefined;
}

export type PlacedEntry = Entry & MemberPlace;

export function isPlaced(entry: Entry): entry is PlacedEntry {
  return entry.sum !== undefined;
}

/** With more, searching for each takes as long as parsing. */
const MAX_NEEDLES = 16;

/** What finds, in an index's lines, every folder and every name that holds one of the texts. */
export function needlesFor(texts: string[]): string[] | undefined {
  const inJson = new Set(texts.map((text) => JSON.stringify(text).slice(1, -1)));
  const isWorthIt = inJson.size > 0 && inJson.size <= MAX_NEEDLES && !inJson.has('');
  return isWorthIt ? [...inJson, '"standing":"D"'] : undefined;
}

export const ROOT = '.';
const SLASH = 0x2f;
const FIRST_SURROGATE = 0xd800;

/** The name in an index of an absolute path, or of a member. */
export function entryName(path: string): string {
  const start = path.startsWith('/') ? 1 : 0;
  const end = path.endsWith('/') ? -1 : undefined;
  return path.slice(start, end) || ROOT;
}

export function nameWithin(folder: string, child: string): string {
  return folder === ROOT ? child : `${folder}/${child}`;
}

/** The folders above a name, from the top, without the root. */
export function namesAbove(name: string): string[] {
  return [...name.matchAll(/\//g)].map(({ index }) => name.slice(0, index));
}

export function liesWithin(name: string, folder: string): boolean {
  return folder === ROOT || (name.charCodeAt(folder.length) === SLASH && name.startsWith(folder));
}

function compareBytes(a: string, b: string): number {
  return encodeName(a.replaceAll('/', '\0')).compare(encodeName(b.replaceAll('/', '\0')));
}

/** The order of the walk: by bytes, with all that is in a folder directly behind it. */
export function compareNames(a: string, b: string): number {
  if (a === b) return 0;
  if (a === ROOT) return -1;
  if (b === ROOT) return 1;
  const shorter = Math.min(a.length, b.length);
  let at = 0;
  while (at < shorter && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  if (at === shorter) return a.length - b.length;
  const codeOfA = a.charCodeAt(at);
  const codeOfB = b.charCodeAt(at);
  if (codeOfA === SLASH) return -1;
  if (codeOfB === SLASH) return 1;
  // Below the surrogates, strings sort as their bytes do.
  return Math.max(codeOfA, codeOfB) < FIRST_SURROGATE ? codeOfA - codeOfB : compareBytes(a, b);
}

/** Finds names in a sorted list, which must be asked for in its order. */
export class SortedLookup<Item extends { name: string }> {
  private current: Item | undefined;
  private hasBegun = false;

  constructor(private readonly items: Iterator<Item, undefined>) {}

  find(name: string): Item | undefined {
    if (!this.hasBegun) this.advance();
    while (this.current && compareNames(this.current.name, name) < 0) this.advance();
    return this.current?.name === name ? this.current : undefined;
  }

  private advance(): void {
    this.hasBegun = true;
    this.current = this.items.next().value;
  }
}
