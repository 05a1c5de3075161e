// A folder may say that it is not to be stored, by containing a file of a certain name.
import { constants } from 'node:fs';
import { childOf, typeOf } from '../system/paths.js';
import type { Location } from '../system/location.js';
import { quickCalls } from '../system/quick-calls.js';

/** What is left out: all in the folder but the tag (`contents`), all in it (`under`), or the folder too (`all`). */
type TagReach = 'contents' | 'under' | 'all';

export interface FolderTag {
  name: string;
  reach: TagReach;
  /** Counts the file only if it starts with this text. */
  signature?: string;
}

export interface TagOptions {
  /** Of the tags that a folder contains, the last in this list decides. */
  excludeTags?: FolderTag[];
  /** Treats the CACHEDIR.TAG that marks a cache as such a tag. */
  excludeCaches?: TagReach;
  /** Lets a link to a file count as a tag. */
  dereference?: boolean;
}

export function cacheTag(reach: TagReach): FolderTag {
  return { name: 'CACHEDIR.TAG', reach, signature: 'Signature: 8a477f597d28d172789f06886806bc55' };
}

function startsWith(file: Location, text: string): boolean {
  const calls = quickCalls();
  const wanted = Buffer.from(text);
  const start = Buffer.alloc(wanted.length);
  const fd = calls.open(file, constants.O_RDONLY | constants.O_NONBLOCK, 0);
  try {
    calls.read(fd, start, 0);
  } finally {
    calls.close(fd);
  }
  return start.equals(wanted);
}

function containsTag(at: Location, { name, signature }: FolderTag, dereference: boolean): boolean {
  const file = { folder: at.folder, name: childOf(at.name, name), path: childOf(at.path, name) };
  try {
    const type = typeOf(quickCalls().stat(file, dereference));
    if (type === 'symlink') return false;
    return signature === undefined || (type === 'file' && startsWith(file, signature));
  } catch {
    // The folder has no such file. After any other error, too, the folder is stored.
    return false;
  }
}

export function tagsOf({ excludeTags = [], excludeCaches }: TagOptions): FolderTag[] {
  return excludeCaches ? [...excludeTags, cacheTag(excludeCaches)] : excludeTags;
}

/** Returns the function that finds the tag which decides for a folder. */
export function tagFinder(options: TagOptions): (folder: Location) => FolderTag | undefined {
  const { dereference = false } = options;
  const tags = tagsOf(options);
  return (folder) => tags.findLast((tag) => containsTag(folder, tag, dereference));
}
