import { renameSync } from 'node:fs';
import type { MemberPlace } from '../../archive/tar/member-sums.js';
import type { ArchiveFormat, Member } from '../../archive/tar/member.js';
import { shownName } from '../names/host-names.js';
import { writingCatalog } from '../records/catalog-errors.js';
import {
  compareNames,
  entryName,
  KIND,
  liesWithin,
  nameWithin,
  ROOT,
  type Entry,
  type EntryKind,
} from '../records/entries.js';
import { LineWriter, readLines } from '../records/line-file.js';
import type { FileSum, FolderMetadata } from '../records/run.js';

/** The fields of an entry that come from neither a member nor a listing. */
export type Note = Partial<Pick<Entry, 'standing' | 'facts' | 'linkKey' | 'flawed' | 'padded' | 'replaced'>>;

/** A folder whose listing still has names that the index lacks. */
interface OpenFolder {
  name: string;
  listing: string[];
  next: number;
}

export function folderMetadataOf(
  { mode, uid, gid, user, group, xattrs }: Member,
  format: ArchiveFormat,
): FolderMetadata {
  const metadata: FolderMetadata = { mode, uid, gid, user, group };
  if (format === 'pax') metadata.xattrs = [...(xattrs ?? [])].map(([key, value]) => [key, value.toString('base64')]);
  return metadata;
}

/** Writes an archive's index from its members. The names that have no member come from the folders' listings. */
export class IndexBuilder {
  members = 0;
  /** How many names the next level must store again. */
  inexact = 0;
  /** The folder that the archive stores: its first member, if that is a folder with a listing. */
  folder: string | null = null;
  private readonly lines: LineWriter<Entry>;
  private readonly open: OpenFolder[] = [];
  private readonly notes = new Map<string, Note>();
  private lastName: string | undefined;

  /** A listing marks an excluded name as unchanged, so `isExcluded` is needed to tell the two apart. */
  constructor(
    path: string,
    private readonly isExcluded: (name: string) => boolean = () => false,
  ) {
    this.lines = new LineWriter(path);
  }

  /** Declares sorted names that are indexed as missed unless their members are added. */
  expect(names: string[]): void {
    this.open.push({ name: ROOT, listing: names.map((name) => `Y${name}`), next: 0 });
  }

  /** Call before the member that follows this name is added. */
  note(path: string, note: Note): void {
    const name = entryName(path);
    this.notes.set(name, { ...this.notes.get(name), ...note });
  }

  /** Returns false, and adds nothing, for a member that is out of order. Only a damaged archive has such members. */
  add(member: Member, place: MemberPlace, format: ArchiveFormat): boolean {
    const name = entryName(member.name);
    if (this.lastName !== undefined && compareNames(this.lastName, name) >= 0) return false;
    if (this.members === 0 && member.listing) this.folder = name === ROOT ? '/' : shownName(name);
    this.members++;
    this.addListedUpTo(name);
    const entry: Entry = { name, standing: KIND.file, size: member.size, mtime: String(member.mtime), ...place };
    if (member.flags) entry.flags = member.flags;
    if (member.type === 'hardlink') {
      entry.standing = KIND.hardLink;
      entry.target = member.linkTarget;
    } else if (member.type === 'directory') {
      entry.standing = KIND.folder;
      entry.facts = folderMetadataOf(member, format);
      if (!member.listing) entry.facts.unlisted = true;
    }
    this.write(entry);
    if (member.listing) this.open.push({ name, listing: member.listing, next: 0 });
    return true;
  }

  finish(): FileSum {
    this.addListedUpTo(undefined);
    return this.lines.finish();
  }

  close(): void {
    this.lines.close();
  }

  private addListedUpTo(name: string | undefined): void {
    for (let folder = this.open.at(-1); folder; folder = this.open.at(-1)) {
      const isInside = name !== undefined && liesWithin(name, folder.name);
      this.addListed(folder, isInside ? name : undefined);
      if (isInside) return;
      this.open.pop();
    }
  }

  /** Adds the folder's names that sort before `limit`, and skips `limit` itself. */
  private addListed(folder: OpenFolder, limit: string | undefined): void {
    for (let listed = folder.listing[folder.next]; listed !== undefined; listed = folder.listing[folder.next]) {
      const name = nameWithin(folder.name, listed.slice(1));
      const order = limit === undefined ? -1 : compareNames(name, limit);
      if (order > 0) return;
      folder.next++;
      if (order === 0) return;
      this.write({ name, standing: this.kindOfListed(listed, name) });
    }
  }

  private kindOfListed(listed: string, name: string): EntryKind {
    if (!listed.startsWith('N')) return KIND.missed;
    return this.isExcluded(name) ? KIND.excluded : KIND.unchanged;
  }

  private write(entry: Entry): void {
    if (this.notes.size > 0) {
      Object.assign(entry, this.notes.get(entry.name));
      this.notes.delete(entry.name);
    }
    if (entry.flawed || entry.replaced || entry.standing === KIND.missed) this.inexact++;
    this.lastName = entry.name;
    this.lines.add(entry);
  }
}

/** Rewrites a finished index, to add problems that became known only after their members were indexed. */
export function amendIndex(path: string, sum: FileSum, notes: Map<string, Note>): FileSum {
  if (notes.size === 0) return sum;
  const draft = `${path}.new`;
  const lines = new LineWriter<Entry>(draft);
  try {
    for (const entry of readLines<Entry>(path, sum)) {
      lines.add({ ...entry, ...notes.get(entry.name) });
    }
    const newSum = lines.finish();
    writingCatalog(path, () => renameSync(draft, path));
    return newSum;
  } finally {
    lines.close();
  }
}
