// Writes what a walk finds into an archive. Makes no call on the tree itself.
import { setTimeout as sleep } from 'node:timers/promises';
import { TapeError } from '../../shared/system/errors.js';
import { SharedFolders, type MixedSources } from '../incremental/shared-folders.js';
import type { Reporter, ReporterOptions } from '../reporter.js';
import { childOf, typeOf, type FileStats } from '../system/paths.js';
import { BLOCK } from '../tar/block.js';
import type { Member } from '../tar/member.js';
import type { TarWriter } from '../tar/writer.js';
import type { EntryReader, TreeEntry } from '../walking/entry-reader.js';
import { unsettledMs } from '../walking/file-clock.js';
import type { Found } from '../walking/found.js';
import type { Visitor } from '../walking/tree-walk.js';
import { HardLinks, type LinkOptions } from './hard-links.js';
import { MemberMaker, type MemberOptions } from './member-maker.js';
import type { StoredFiles } from './stored-files.js';

export interface StoreOptions extends MemberOptions, LinkOptions {}

export interface StoreHooks {
  /** Decides whether to store a file, by the name that it would be stored under. */
  wanted?: ((name: string, stats: FileStats) => boolean) | undefined;
  /** Whether the archive already contains the file. May be called at any time, and more than once. */
  isArchived?: ((name: string, stats: FileStats) => boolean) | undefined;
  stored?: StoredFiles | undefined;
  /** Called for each object once it is open, and before its member is written. */
  onOpened?: ((found: Found) => void) | undefined;
  /** Called for each file in which zeros stand in for data. */
  onPadded?: ((name: string) => void) | undefined;
  /** Whether even a file with one name may be met twice. */
  mayRepeat?: boolean | undefined;
  /** Set if the sources lie in different places, and so may share folders in the archive. */
  mixed?: MixedSources | undefined;
  /** Whether folders are stored with listings. */
  hasListings?: boolean | undefined;
}

const SHRANK = 'the file shrank while it was read, so zeros stand in for its end';
const CHANGED = 'the file changed while it was read; back it up again when it is at rest';
const SOCKET = 'tar cannot hold a socket; exclude it';

export class FileStorer implements Visitor {
  private readonly links: HardLinks;
  private readonly members: MemberMaker;
  private readonly sharedFolders: SharedFolders | undefined;

  constructor(
    private readonly reader: EntryReader,
    private readonly writer: TarWriter,
    private readonly reporter: Reporter,
    private readonly options: StoreOptions & Pick<ReporterOptions, 'onEntry'>,
    private readonly hooks: StoreHooks,
  ) {
    this.links = new HardLinks(options, hooks.mayRepeat ?? false);
    this.members = new MemberMaker(
      { ...options, numericOwner: options.numericOwner || writer.format === 'v7' },
      reporter,
      hooks.hasListings,
    );
    this.sharedFolders =
      hooks.mixed && new SharedFolders(hooks.mixed, (name) => this.members.storedName(name), reporter);
  }

  /** Returns whether the object is stored exactly, or need not be. If not, a problem has been reported. */
  async store(found: Found): Promise<boolean> {
    const { reporter, reader, hooks } = this;
    const { name } = found;
    if (this.isArchived(name, found.stats) || hooks.wanted?.(this.members.storedName(name), found.stats) === false) {
      return true;
    }
    const problemsBefore = reporter.problemCount;
    const entry = reader.open(found);
    if (!entry) return false;
    try {
      const key = this.links.keyOf(found.stats);
      // Until the file's clock has moved on, a change, or a new file with its number, would have the same key.
      if (key && unsettledMs(found.stats) > 0) await sleep(unsettledMs(found.stats) + 1);
      const member = this.memberFor(entry, key);
      if (!member || !(await this.writeMember(member, found, entry))) return false;
      const isExact = reporter.problemCount === problemsBefore && !(key && this.links.isInexact(key));
      if (key) await this.noteLinked(key, found, isExact);
      if (isExact) hooks.stored?.add(found.at.path, name, found.stats);
      return isExact;
    } finally {
      reader.close(entry);
    }
  }

  isArchived(name: string, stats: FileStats): boolean {
    return this.hooks.isArchived?.(this.members.storedName(name), stats) ?? false;
  }

  /**
   * Stores an unchanged name as a link if another name of its file is stored. A restore replaces that other name, and
   * would leave this one with the old file.
   */
  async passLink(name: string, stats: FileStats): Promise<void> {
    const key = this.links.keyOf(stats);
    if (!key) return;
    const firstName = this.links.firstNameOf(key);
    if (firstName === undefined) this.links.noteUnchanged(key, name);
    else await this.writeUnreadLink(key, name, stats, firstName);
  }

  finish(): void {
    this.links.reportMissing(this.reporter);
  }

  private async noteLinked(key: string, { name, stats }: Found, isExact: boolean): Promise<void> {
    this.links.noteStored(key, name, stats, isExact);
    for (const other of this.links.takeUnchanged(key)) await this.writeUnreadLink(key, other, stats, name);
  }

  /** The lower level's copy is better than one that is not exact. */
  private async writeUnreadLink(key: string, name: string, stats: FileStats, firstName: string): Promise<void> {
    if (name === firstName || this.links.isInexact(key)) return;
    await this.writeMember(this.members.unreadLink(name, stats, firstName), { name, typed: name });
  }

  private memberFor(entry: TreeEntry, key: string | undefined): Member | undefined {
    const { reporter, members } = this;
    const { name, stats } = entry.found;
    if (typeOf(stats) === 'unknown') {
      reporter.addProblem({ name, code: 'ERR_FORMAT', reason: SOCKET, severity: 'inexact', warning: 'file-ignored' });
      return undefined;
    }
    this.hooks.onOpened?.(entry.found);
    const listing = members.listingFor(entry.found);
    const member = reporter.tryGet(name, 'cannot read', () => members.memberFor(entry, listing), 'failed-read');
    if (member?.listing && this.sharedFolders) {
      member.listing = this.sharedFolders.completed(member.name, member.listing);
    }
    const firstName = key && this.links.firstNameOf(key);
    return member && firstName ? members.hardLink(member, firstName) : member;
  }

  /** Returns false if not even the header could be written. */
  private async writeMember(
    member: Member,
    { name, typed }: Pick<Found, 'name' | 'typed'>,
    entry?: TreeEntry,
  ): Promise<boolean> {
    const { reporter, writer } = this;
    const scanning = entry && member.type === 'file' ? this.reader.scanForExtents(entry) : undefined;
    if (scanning) member.extents = await scanning;
    const header = reporter.tryGet(name, 'not stored', () => {
      if (member.name === '') throw new TapeError('ERR_FORMAT', 'the transform leaves nothing of its name');
      return writer.headerFor(member);
    });
    if (!header) return false;
    reporter.countMember(member);
    const givenName = member.type === 'directory' ? childOf(typed, '') : typed;
    this.options.onEntry?.({ givenName, member, block: writer.offset / BLOCK });
    await writer.writeHeader(member, header);
    if (entry && member.size > 0) await this.copyData(entry, member);
    return true;
  }

  /** The header has stated a length, so what cannot be read is filled with zeros, and reported. */
  private async copyData(entry: TreeEntry, member: Member): Promise<void> {
    const { reporter, reader, writer } = this;
    const { name } = entry.found;
    let short: 'shrank' | 'failed' | undefined;
    for (const { offset, length } of member.extents ?? [{ offset: 0, length: member.size }]) {
      let position = offset;
      await writer.fill(length, (buffer, at, most) => {
        const read = (): number => reader.read(entry, buffer.subarray(at, at + most), position);
        const count = short ? 0 : reporter.tryGet(name, 'cannot read, so zeros stand in', read, 'failed-read');
        position += count ?? 0;
        if (count) return count;
        short ??= count === 0 ? 'shrank' : 'failed';
        buffer.fill(0, at, at + most);
        return most;
      });
    }
    writer.padBlock();
    if (short) this.hooks.onPadded?.(member.name);
    if (short === 'failed') return;
    const unchanged = reporter.tryGet(name, 'cannot check', () => reader.isUnchanged(entry));
    const change = { name, code: 'ERR_CHANGED', severity: 'inexact' } as const;
    if (short) reporter.addProblem({ ...change, reason: SHRANK, warning: 'file-shrank' });
    else if (unchanged === false) reporter.addProblem({ ...change, reason: CHANGED, warning: 'file-changed' });
  }
}
