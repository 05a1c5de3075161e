// An archive's index has one entry for every name that existed when the archive was made, in the order of the walk.
// Two indexes can therefore be compared in one pass, without loading either into memory.
import type { MemberPlace } from '../../archive/tar/member-sums.js';
import { encodeName } from '../../shared/text/names.js';
import type { Needle } from './line-file.js';
import type { FolderMetadata } from './run.js';

/** What an archive says about a name, with the letter that its index stores for that. */
export const KIND = {
  file: 'F',
  folder: 'D',
  hardLink: 'H',
  /** The file has not changed, so a lower level has it. */
  unchanged: 'N',
  /** The file should have been stored, and was not. */
  missed: 'M',
  excluded: 'X',
  socket: 'S',
} as const;

export type EntryKind = (typeof KIND)[keyof typeof KIND];

/** A line of an index. The keys are stored, so none can be renamed. Format 1 has no offsets, sizes or times. */
export interface Entry extends Partial<MemberPlace> {
  /** The path without a leading or a trailing slash. The root folder is `.`. */
  name: string;
  /** The entry's `KIND`. */
  standing: EntryKind;
  size?: number | undefined;
  /** Nanoseconds since 1970. */
  mtime?: string | undefined;
  /** For a hard link: the name under which its data is stored. */
  target?: string | undefined;
  /** For a file with several names: a key that they all share, in every archive of the run from the same host. */
  linkKey?: string | undefined;
  /** The flags that chattr sets. */
  flags?: number | undefined;
  /** For a folder: its metadata. */
  facts?: FolderMetadata | undefined;
  /** Set when the file is inexact: the backup had a problem with it. */
  flawed?: true | undefined;
  /** Set when the file shrank or could not be read, so that zeros stand in for part of it. */
  padded?: true | undefined;
  /** Set when the snapshot may describe another file than the one that was stored. */
  replaced?: true | undefined;
}

export type PlacedEntry = Entry & MemberPlace;

/** Whether the archive itself has the file, or a hard link to it. */
export function isStored({ standing }: Entry): boolean {
  return standing === KIND.file || standing === KIND.hardLink;
}

/** Whether any stored copy of the file has to be looked for in a lower level. */
export function isInLowerLevel({ standing }: Entry): boolean {
  return standing === KIND.unchanged || standing === KIND.missed;
}

export function isPlaced(entry: Entry): entry is PlacedEntry {
  return entry.sum !== undefined;
}

/** With more needles, searching for each takes as long as parsing every line. */
const MAX_NEEDLES = 16;

/** Finds the entries that may be folders. */
const FOLDER_NEEDLE = new RegExp(`"standing":"[${KIND.folder}${KIND.missed}${KIND.excluded}]"`, 'g');

/**
 * Returns the needles for `readLines` that find every folder, and every name that contains one of the texts. An
 * expression is matched against the name as JSON has it.
 */
export function needlesFor(texts: Needle[]): Needle[] | undefined {
  const inJson = new Set(texts.map((text) => (typeof text === 'string' ? JSON.stringify(text).slice(1, -1) : text)));
  const isWorthIt = inJson.size > 0 && inJson.size <= MAX_NEEDLES && !inJson.has('');
  return isWorthIt ? [...inJson, FOLDER_NEEDLE] : undefined;
}

export const ROOT = '.';
const SLASH = 0x2f;
const FIRST_SURROGATE = 0xd800;

/** Converts an absolute path, or a member's name, to a name in an index. */
export function entryName(path: string): string {
  const start = path.startsWith('/') ? 1 : 0;
  const end = path.endsWith('/') ? -1 : undefined;
  return path.slice(start, end) || ROOT;
}

export function nameWithin(folder: string, child: string): string {
  return folder === ROOT ? child : `${folder}/${child}`;
}

/** Returns the folders above a name, from the top, without the root. */
export function namesAbove(name: string): string[] {
  return [...name.matchAll(/\//g)].map(({ index }) => name.slice(0, index));
}

export function liesWithin(name: string, folder: string): boolean {
  return folder === ROOT || (name.charCodeAt(folder.length) === SLASH && name.startsWith(folder));
}

function compareBytes(a: string, b: string): number {
  return encodeName(a.replaceAll('/', '\0')).compare(encodeName(b.replaceAll('/', '\0')));
}

/** Compares in the order of the walk: by bytes, with a folder's content directly after the folder. */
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

/** Finds names in a sorted list. The names must be looked up in ascending order. */
export class SortedLookup<Item extends { name: string }> {
  /** The last item before the name that was last looked up. */
  previous: Item | undefined;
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
    this.previous = this.current;
    this.current = this.items.next().value;
  }
}
