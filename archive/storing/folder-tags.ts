// A folder may say that it is not to be stored, by holding a file of a certain name.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { fsPath } from '../../shared/text/names.js';
import { childOf, typeOf } from '../system/folders.js';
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
  /** Of the tags that a folder holds, the last in this list decides. */
  excludeTags?: FolderTag[];
  /** The same for the CACHEDIR.TAG that marks a cache. */
  excludeCaches?: TagReach;
  /** Lets a link to a file count as a tag. */
  dereference?: boolean;
}

export function cacheTag(reach: TagReach): FolderTag {
  return { name: 'CACHEDIR.TAG', reach, signature: 'Signature: 8a477f597d28d172789f06886806bc55' };
}

function startsWith(path: string, text: string): boolean {
  const wanted = Buffer.from(text);
  const start = Buffer.alloc(wanted.length);
  const fd = openSync(fsPath(path), constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    readSync(fd, start);
  } finally {
    closeSync(fd);
  }
  return start.equals(wanted);
}

function holds(folder: string, { name, signature }: FolderTag, dereference: boolean): boolean {
  const path = childOf(folder, name);
  try {
    const type = typeOf(quickCalls().look(path, dereference));
    if (type === 'symlink') return false;
    return signature === undefined || (type === 'file' && startsWith(path, signature));
  } catch {
    // It has no such file. In any other doubt, too, the folder is stored.
    return false;
  }
}

/** Gives the function that finds the tag which decides for a folder. */
export function tagFinder(options: TagOptions): (folder: string) => FolderTag | undefined {
  const { excludeTags = [], excludeCaches, dereference = false } = options;
  const tags = excludeCaches ? [...excludeTags, cacheTag(excludeCaches)] : excludeTags;
  return (folder) => tags.findLast((tag) => holds(folder, tag, dereference));
}
