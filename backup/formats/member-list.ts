// In format 1, an archive had a member list in place of an index. Each entry is a `KIND` letter, the name and a NUL. A
// hard link's target follows it. A folder's names are listed together, followed by the lists of its subfolders.
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { reasonOf } from '../../shared/system/errors.js';
import { decodeName } from '../../shared/text/names.js';
import { damagedCatalog } from '../records/catalog-errors.js';
import { compareNames, KIND, liesWithin, type Entry, type EntryKind } from '../records/entries.js';

/** This letter marks a name that the backup had a problem with. Such marks come at the end of the list. */
const INEXACT = '!';

function* fieldsOf(bytes: Buffer): Generator<string, undefined> {
  let start = 0;
  for (let end = bytes.indexOf(0); end >= 0; end = bytes.indexOf(0, start)) {
    yield decodeName(bytes.subarray(start, end));
    start = end + 1;
  }
}

function* listedIn(bytes: Buffer): Generator<Entry | { name: string; standing: typeof INEXACT }, undefined> {
  const fields = fieldsOf(bytes);
  for (const field of fields) {
    const name = field.slice(1);
    const standing = field.charAt(0) as EntryKind | typeof INEXACT;
    yield standing === KIND.hardLink ? { name, standing, target: fields.next().value } : { name, standing };
  }
}

function inexactIn(bytes: Buffer): Set<string> {
  const inexact = new Set<string>();
  if (!bytes.includes(`\0${INEXACT}`) && bytes.toString('latin1', 0, 1) !== INEXACT) return inexact;
  for (const { name, standing } of listedIn(bytes)) if (standing === INEXACT) inexact.add(name);
  return inexact;
}

/** Yields the entries, and removes each name that it meets from `inexact`. */
function* entriesIn(bytes: Buffer, inexact: Set<string>): Generator<Entry, undefined> {
  for (const entry of listedIn(bytes)) {
    if (entry.standing === INEXACT) return;
    yield inexact.delete(entry.name) ? { ...entry, flawed: true } : entry;
  }
}

function* inWalkOrder(entries: Generator<Entry, undefined>): Generator<Entry, undefined> {
  let next = entries.next().value;
  const takeChildren = (folder: string): Entry[] => {
    const children: Entry[] = [];
    while (next && liesWithin(next.name, folder)) {
      const isChild = !next.name.includes('/', folder === '.' ? 0 : folder.length + 1);
      if (!isChild) break;
      children.push(next);
      next = entries.next().value;
    }
    return children;
  };
  // The names that are still to come, the next one last.
  const waiting = next ? [next] : [];
  next = entries.next().value;
  for (let entry = waiting.pop(); entry; entry = waiting.pop()) {
    yield entry;
    for (const child of takeChildren(entry.name).reverse()) waiting.push(child);
  }
}

/** The single files are listed in the plan's order, and a missed file has only its `INEXACT` mark. */
function sortedSingleFiles(bytes: Buffer): Entry[] {
  const inexact = inexactIn(bytes);
  const entries = [...entriesIn(bytes, inexact)];
  for (const name of inexact) entries.push({ name, standing: KIND.missed, flawed: true });
  return entries.sort((a, b) => compareNames(a.name, b.name));
}

export function loadMemberList(path: string): Buffer {
  try {
    return gunzipSync(readFileSync(path));
  } catch (error) {
    throw damagedCatalog(path, reasonOf(error));
  }
}

/** `folder` is null for the archive of the plan's single files. */
export function* readMemberList(path: string, folder: string | null): Generator<Entry, undefined> {
  const bytes = loadMemberList(path);
  yield* folder === null ? sortedSingleFiles(bytes) : inWalkOrder(entriesIn(bytes, inexactIn(bytes)));
}
