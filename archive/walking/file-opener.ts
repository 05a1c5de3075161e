// Does on threads the waiting that `EntryReader` would do for a file. The bytes stay in the kernel's cache, not in
// ours.
import { constants } from 'node:fs';
import { readlink } from 'node:fs/promises';
import { fsPath } from '../../shared/text/names.js';
import { MIB } from '../../shared/text/sizes.js';
import { ACCESS_ACL } from '../attributes/choice.js';
import { O_NOATIME } from '../system/access-times.js';
import { readFlagsOnThread } from '../system/file-flags.js';
import { typeOf, type FileStats } from '../system/paths.js';
import {
  closeOnThread,
  getXattrOnThread,
  listXattrsOnThread,
  fstatOnThread,
  openOnThread,
  readOnThread,
} from '../system/thread-calls.js';
import type { SlowCalls } from '../system/slow-calls.js';
import { needsOpening, type ReadingHooks, type ReadingOptions } from './entry-reader.js';
import type { OpenedFile } from './found.js';

/** After this many bytes, the kernel's own read-ahead keeps up. */
const START_BYTES = MIB;

/** All threads read into this buffer at once, and nothing reads it. */
let scratch: Buffer | undefined;

export class FileOpener {
  constructor(
    private readonly options: ReadingOptions,
    private readonly hooks: ReadingHooks,
    private readonly slowXattrCalls: SlowCalls,
    private readonly isArchived: (name: string, stats: FileStats) => boolean,
  ) {}

  reads(name: string, stats: FileStats): boolean {
    const isLink = typeOf(stats) === 'symlink' && !this.options.dereference;
    return (isLink || needsOpening(stats, this.hooks)) && !this.isArchived(name, stats);
  }

  /** `pinned` leads to the very object that `stats` describe. A link is read by its `path`, and is not opened. */
  async open(path: string, pinned: string, stats: FileStats): Promise<OpenedFile | undefined> {
    if (typeOf(stats) === 'symlink') return readlink(fsPath(path)).then(() => undefined);
    const bits = constants.O_RDONLY | constants.O_NONBLOCK | (this.options.atimePreserve ? O_NOATIME : 0);
    const fd = await openOnThread(pinned, bits);
    try {
      const flags = this.hooks.readsFlags ? await readFlagsOnThread(fd) : undefined;
      if (this.slowXattrCalls.areSlow) await this.askForXattrs(fd);
      scratch ??= Buffer.allocUnsafeSlow(START_BYTES);
      await readOnThread(fd, scratch, 0, Math.min(Number(stats.size), START_BYTES), 0);
      // Reading has outdated the access time in the cache, so the next look would ask the server again.
      await fstatOnThread(fd);
      return { fd, stats, flags };
    } catch (error) {
      await closeOnThread(fd);
      throw error;
    }
  }

  private askForXattrs(fd: number): Promise<number> {
    return this.hooks.readsXattrs ? listXattrsOnThread(fd, null, 0) : getXattrOnThread(fd, ACCESS_ACL, null, 0);
  }
}
