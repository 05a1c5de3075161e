// Reads what the walk has found. All that is stored of an object comes from that one object, whatever takes its name
// meanwhile. The calls are blocking, since those cost a small file far less.
import { constants } from 'node:fs';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { ACCESS_ACL } from '../attributes/choice.js';
import { aclOfFile } from '../attributes/narrowing.js';
import type { Reporter } from '../reporter.js';
import { openKeepingAtime } from '../system/access-times.js';
import { findExtents, readXattrs, type FdOrPath } from '../system/file-calls.js';
import { readFlags } from '../system/file-flags.js';
import { linkTargetOf, typeOf, type FileStats } from '../system/paths.js';
import { shortPath } from '../system/location.js';
import { quickCalls } from '../system/quick-calls.js';
import { SlowCalls } from '../system/slow-calls.js';
import type { Extent } from '../tar/member.js';
import type { DirtyPages } from './file-clock.js';
import { REMOVED, REPLACED, reportGone, type Found, type OpenedFile } from './found.js';
import { scanForExtents } from './zero-scan.js';

export interface ReadingOptions {
  /** Stores what a symbolic link leads to, in its place. */
  dereference?: boolean;
  /** Stores holes as holes. */
  sparse?: boolean;
  /** With `raw`, holes are found by reading the file, and not by asking the system. Implies `sparse`. */
  holeDetection?: 'seek' | 'raw';
  /** Leaves the access times of files and folders as they are. */
  atimePreserve?: boolean;
}

export interface ReadingHooks {
  readsXattrs: boolean;
  readsFlags?: boolean | undefined;
  dirtyPages?: DirtyPages | undefined;
}

/** An object with all that an archive may store of it. */
export interface TreeEntry {
  /** `found.stats` describe the object that was actually read. */
  found: Found;
  linkTarget?: string | undefined;
  xattrs?: Map<string, Buffer> | undefined;
  /** The object's access ACL, if it has an effective one. */
  acl?: Buffer | undefined;
  flags?: number | undefined;
  extents?: Extent[] | undefined;
  /** Set for a file that is open. */
  fd?: number | undefined;
}

const { O_RDONLY, O_NONBLOCK, O_NOCTTY, O_NOFOLLOW } = constants;
const MAX_TRIES = 3;
const BYTES_COPIED_PER_MS = 500_000;

export function needsOpening(stats: FileStats, { readsFlags = false }: ReadingHooks): boolean {
  return typeOf(stats) === 'file' && (stats.size > 0n || readsFlags);
}

/** No cache keeps flags on every file system, so those that were read ahead are used. */
function flagsOf(fd: number, opened: OpenedFile | undefined): number | undefined {
  return (opened ? opened.flags : readFlags(fd)) || undefined;
}

export class EntryReader {
  readonly slowCalls = new SlowCalls();
  /**
   * Times the reading of attributes from files that were opened ahead. Most file systems know their attributes by then,
   * but NFS asks its server.
   */
  readonly slowXattrCalls = new SlowCalls();
  private readonly calls = quickCalls();
  private readonly follows: boolean;
  private readonly openBits: number;

  constructor(
    private readonly reporter: Reporter,
    private readonly options: ReadingOptions,
    private readonly hooks: ReadingHooks,
  ) {
    this.follows = options.dereference ?? false;
    // A file may be swapped for a link or a FIFO after it has been checked.
    this.openBits = O_RDONLY | O_NONBLOCK | O_NOCTTY | (this.follows ? 0 : O_NOFOLLOW);
  }

  /** Reports a problem and returns undefined if the object cannot be read. Otherwise `close` must follow. */
  open(found: Found): TreeEntry | undefined {
    const entry: TreeEntry = { found };
    try {
      for (let tries = 0; tries < MAX_TRIES; tries++) if (this.readOnce(entry)) return entry;
      reportGone(found.name, REPLACED, this.reporter);
    } catch (error) {
      this.close(entry);
      if (hasCode(error, 'ENOENT') && !found.isSource) reportGone(found.name, REMOVED, this.reporter);
      else if (hasCode(error, 'ERR_CHANGED')) reportGone(found.name, REPLACED, this.reporter);
      else {
        this.reporter.reportError(
          found.name,
          found.stats.size > 0n ? 'cannot open' : 'cannot read',
          error,
          'failed-read',
        );
      }
    }
    return undefined;
  }

  /** Returns undefined unless holes are to be found by reading, which takes too long to be part of `open`. */
  scanForExtents({ fd, found }: TreeEntry): Promise<Extent[] | undefined> | undefined {
    const { sparse, holeDetection } = this.options;
    if (!sparse || holeDetection !== 'raw' || fd === undefined) return undefined;
    return scanForExtents(fd, Number(found.stats.size), this.reporter);
  }

  read({ fd = -1 }: TreeEntry, into: Buffer, position: number): number {
    const start = performance.now();
    const count = this.calls.read(fd, into, position);
    // Further on in a file, the kernel reads ahead.
    if (position === 0) this.slowCalls.note(start, count / BYTES_COPIED_PER_MS);
    return count;
  }

  isUnchanged({ fd = -1, found }: TreeEntry): boolean {
    return this.calls.isUnchanged(fd, found.stats);
  }

  close(entry: TreeEntry): void {
    if (entry.fd !== undefined && entry.fd !== entry.found.opened?.fd) this.calls.close(entry.fd);
    entry.fd = undefined;
  }

  /** Returns false if another object has taken the name. The entry then has that object's status. */
  private readOnce(entry: TreeEntry): boolean {
    const { found } = entry;
    const isFile = typeOf(found.stats) === 'file';
    if (needsOpening(found.stats, this.hooks)) entry.fd = found.opened?.fd ?? this.openFile(found);
    const fd = entry.fd ?? found.fd;
    if (fd === undefined) return this.readByName(entry);
    const hasChanged = isFile && !this.calls.isUnchanged(fd, found.stats);
    if (hasChanged) found.stats = this.calls.fstat(fd);
    if (isFile && typeOf(found.stats) !== 'file') throw new TapeError('ERR_CHANGED', REPLACED);
    this.readAccessOfOpen(entry, fd);
    if (this.hooks.readsFlags) entry.flags = flagsOf(fd, hasChanged ? undefined : found.opened);
    if (isFile && found.stats.size > 0n) this.prepareData(entry, fd);
    return true;
  }

  /** An empty file is stored even if it may not be opened. */
  private openFile({ at, name, stats }: Found): number | undefined {
    const open = (flag: number): number => this.calls.open(at, this.openBits | flag, 0);
    try {
      const start = performance.now();
      const fd = this.options.atimePreserve ? openKeepingAtime(name, this.reporter, open) : open(0);
      this.slowCalls.note(start);
      return fd;
    } catch (error) {
      if (stats.size === 0n && hasCode(error, 'EACCES', 'EPERM')) return undefined;
      throw !this.follows && hasCode(error, 'ELOOP') ? new TapeError('ERR_CHANGED', REPLACED) : error;
    }
  }

  private prepareData(entry: TreeEntry, fd: number): void {
    const { stats } = entry.found;
    this.hooks.dirtyPages?.writeOut(fd, stats);
    const { sparse, holeDetection } = this.options;
    if (sparse && holeDetection !== 'raw') entry.extents = findExtents(fd, Number(stats.size));
  }

  /** Reads an object that has no descriptor. A second stat shows whether everything came from one object. */
  private readByName(entry: TreeEntry): boolean {
    const { found } = entry;
    const before = found.stats;
    const path = shortPath(found.at);
    try {
      entry.linkTarget = typeOf(before) === 'symlink' ? linkTargetOf(path) : undefined;
    } catch (error) {
      if (!hasCode(error, 'EINVAL')) throw error;
    }
    this.readAccess(entry, path);
    const now = this.calls.stat(found.at, this.follows);
    if (now.ino === before.ino && now.dev === before.dev && now.mode === before.mode) return true;
    if (typeOf(now) === 'directory' || typeOf(before) === 'directory') throw new TapeError('ERR_CHANGED', REPLACED);
    found.stats = now;
    return false;
  }

  private readAccessOfOpen(entry: TreeEntry, fd: number): void {
    const start = entry.found.opened && performance.now();
    this.readAccess(entry, fd);
    if (start) this.slowXattrCalls.note(start);
  }

  private readAccess(entry: TreeEntry, subject: FdOrPath): void {
    const { reporter, options } = this;
    const { name, stats } = entry.found;
    try {
      if (this.hooks.readsXattrs) {
        entry.xattrs = readXattrs(subject, options);
        entry.acl = entry.xattrs?.get(ACCESS_ACL);
        return;
      }
    } catch (error) {
      if (hasCode(error, 'ENOENT')) throw error;
      reporter.reportError(name, 'cannot read its extended attributes', error, 'failed-read');
    }
    entry.acl = aclOfFile({ type: typeOf(stats), mode: Number(stats.mode) }, subject, options);
  }
}
