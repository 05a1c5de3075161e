// Compares one object of the source with its entry in an index. A file's content is always read.
import { createHash } from 'node:crypto';
import type { Reporter } from '../../archive/reporter.js';
import { linkKeyOf } from '../../archive/storing/hard-links.js';
import { findExtents, HAS_LINUX_CALLS } from '../../archive/system/file-calls.js';
import { typeOf } from '../../archive/system/paths.js';
import { BLOCK } from '../../archive/tar/block.js';
import type { Extent } from '../../archive/tar/member.js';
import { EntryReader, type TreeEntry } from '../../archive/walking/entry-reader.js';
import { FileOpener } from '../../archive/walking/file-opener.js';
import type { Found } from '../../archive/walking/found.js';
import type { WalkHooks } from '../../archive/walking/tree-walk.js';
import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { hexOfXxh64, xxhash } from '../../shared/system/xxhash.js';
import { KIB } from '../../shared/text/sizes.js';
import { timeOfRun } from '../names/labels.js';
import type { Plan } from '../plan/plan.js';
import type { Entry, PlacedEntry } from '../records/entries.js';
import type { Run } from '../records/run.js';
import { canStore, HeaderCheck } from './header-check.js';
import type { Finding } from './source-differences.js';

const READ_BYTES = 256 * KIB;
/** Files are read as a backup reads them. */
const READING = { readsXattrs: HAS_LINUX_CALLS, readsFlags: true };
const NANOSECONDS_PER_MS = 1_000_000n;

const changed = (reason: string): Finding => ({ kind: 'changed', reason });
export const OTHER_TYPE = changed('it is another type of file than in the backup');
const OTHER_CONTENT = changed('its content differs');
const OTHER_HOLES = changed('its content, holes, mode, owner or attributes differ');
const OTHER_METADATA = changed('its mode, owner or attributes differ');

export class FileComparer {
  files = 0;
  private readonly reader: EntryReader;
  private readonly headers: HeaderCheck;
  private readonly buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  /** The files with several names that have proved the same, so that each is read once. */
  private readonly sameLinks = new Set<string>();

  /** An object that cannot be opened is reported to `reporter` as a problem, and gives no finding. */
  constructor(
    private readonly plan: Plan,
    private readonly reporter: Reporter,
  ) {
    this.reader = new EntryReader(reporter, {}, READING);
    this.headers = new HeaderCheck(plan.format);
  }

  /** Returns the hooks with which a walk opens files ahead, while the tree is slow. */
  readingAhead(isExcluded: (path: string) => boolean): Pick<WalkHooks, 'opener' | 'slowCalls'> {
    const { slowCalls, slowXattrCalls } = this.reader;
    return { slowCalls, opener: new FileOpener({}, READING, slowXattrCalls, (name) => isExcluded(`/${name}`)) };
  }

  compareFolder(found: Found, stored: Entry): Finding | undefined {
    const now = this.reader.open(found);
    if (!now) return undefined;
    this.reader.close(now);
    return this.headers.matchesFolder(now, stored) ? undefined : OTHER_METADATA;
  }

  /** `run` is the one that stored the data. */
  async compareFile(found: Found, stored: PlacedEntry, run: Run): Promise<Finding | undefined> {
    const now = this.reader.open(found);
    if (!now) return undefined;
    try {
      const key = found.stats.nlink > 1 ? `${linkKeyOf(found.stats)} ${stored.sum}` : undefined;
      const finding = key !== undefined && this.sameLinks.has(key) ? undefined : await this.compare(now, stored, run);
      this.files++;
      if (now.fd !== undefined && !this.reader.isUnchanged(now)) return changed('it changed while it was read');
      if (key !== undefined && !finding) this.sameLinks.add(key);
      return finding;
    } catch (error) {
      if (hasCode(error, 'ABORT_ERR')) throw error;
      return { kind: 'unreadable', reason: `cannot read: ${reasonOf(error)}` };
    } finally {
      this.reader.close(now);
    }
  }

  private async compare(now: TreeEntry, stored: PlacedEntry, run: Run): Promise<Finding | undefined> {
    const { stats } = now.found;
    const wasRegular = stored.xxh64 !== undefined || Boolean(stored.size);
    if (wasRegular !== (typeOf(stats) === 'file')) return OTHER_TYPE;
    if (!wasRegular) {
      const isSame = this.headers.matchesFile(now, stored, xxhash().xxh64(''));
      return isSame ? undefined : changed('its target, type, mode, owner or attributes differ');
    }
    if (Number(stats.size) !== stored.size) return OTHER_CONTENT;
    // A file that is nearly all hole has only its member's checksum, which covers its data and the map of its holes.
    if (stored.xxh64 === undefined) return (await this.matchesAsSparse(now, stored)) ? undefined : OTHER_HOLES;
    const sums = await this.sumsOf(now, [{ offset: 0, length: stored.size }], stored.sha256 !== undefined);
    if (hexOfXxh64(sums.xxh64) !== stored.xxh64 || sums.sha256 !== stored.sha256) return OTHER_CONTENT;
    return (await this.hasSameMetadata(now, stored, sums.xxh64, run)) ? undefined : OTHER_METADATA;
  }

  /**
   * The header of a sparse file has its holes, and a file system may report others for the same content. If so, only
   * the change time can vouch for the metadata.
   */
  private async hasSameMetadata(now: TreeEntry, stored: PlacedEntry, contentSum: bigint, run: Run): Promise<boolean> {
    if (this.headers.matchesFile(now, stored, contentSum)) return true;
    if (stored.size && (await this.matchesAsSparse(now, stored))) return true;
    const wasSparse = stored.length < (stored.size ?? 0) + BLOCK;
    const isOlder = Number(now.found.stats.ctimeNs / NANOSECONDS_PER_MS) < timeOfRun(run.id);
    return wasSparse && isOlder && canStore(this.plan.format, now);
  }

  private async matchesAsSparse(now: TreeEntry, stored: PlacedEntry): Promise<boolean> {
    const extents = now.fd === undefined ? undefined : findExtents(now.fd, stored.size ?? 0);
    if (!extents) return false;
    const { xxh64 } = await this.sumsOf(now, extents, false);
    return this.headers.matchesFile({ ...now, extents }, stored, xxh64);
  }

  private async sumsOf(
    now: TreeEntry,
    extents: Extent[],
    withSha256: boolean,
  ): Promise<{ xxh64: bigint; sha256: string | undefined }> {
    const xxh64 = new (xxhash().Xxh64)();
    const sha256 = withSha256 ? createHash('sha256') : undefined;
    for (const { offset, length } of extents) {
      for (let done = 0; done < length;) {
        const count = this.reader.read(now, this.buffer.subarray(0, length - done), offset + done);
        if (count === 0) break;
        const bytes = this.buffer.subarray(0, count);
        xxh64.update(bytes);
        sha256?.update(bytes);
        done += count;
        this.reporter.countTransfer(count, 0);
        await this.reporter.yieldIfDue();
      }
    }
    return { xxh64: xxh64.digest(), sha256: sha256?.digest('hex') };
  }
}
