import { statfsSync } from 'node:fs';
import type { ReporterOptions } from '../reporter.js';
import { newnessTest, type NewerOptions } from '../storing/newer.js';
import { childOf, typeOf, type FileStats } from '../system/paths.js';
import { nodePath, type Location } from '../system/location.js';
import type { Changes, FolderContent, FolderPlan } from '../walking/change-plans.js';
import { letClockTick } from '../walking/file-clock.js';
import type { Found } from '../walking/found.js';
import { MemoryFiles } from '../walking/memory-files.js';
import type { Snapshot, SnapshotFolder } from './snapshot.js';

export interface TrackerOptions extends NewerOptions, Pick<ReporterOptions, 'onNotice'> {
  /**
   * With false, a folder counts as the same one even if its device's number has changed, as a snapshot volume's does.
   */
  checkDevice?: boolean;
}

const NFS_MAGIC = 0x6969;
/** The clock skew that is tolerated between machines which share a snapshot. */
const CLOCK_SKEW_MS = 60_000;
const MILLISECOND = 1_000_000n;
const SECOND = 1000n * MILLISECOND;

/** GNU tar tidies some spellings of a name before it writes it down. */
const keyOf = (name: string): string => name.replace(/(^|\/)(?:\.(?:\/|$)|(?<=\/)\/)+/g, '$1').replace(/(?<=.)\/$/, '');

/** Through a link, the same name may come to lead to another file, which may well be an old one. */
const namedKeyOf = (name: string, { ino }: FileStats): string => `${ino} ${keyOf(name)}`;

function changedSince({ mtimeNs, ctimeNs }: FileStats, since: bigint): boolean {
  // A file system that keeps whole seconds stamps a change up to two of them early.
  const limit = ctimeNs % SECOND === 0n ? since - 2n * SECOND : since;
  return mtimeNs >= limit || ctimeNs >= limit;
}

function filesIn(listing: string[]): Set<string> {
  return new Set(listing.filter((entry) => entry[0] !== 'D').map((entry) => entry.slice(1)));
}

/** If a snapshot is dated in the future, every change until then would look older than it. */
function isDatedAhead({ time }: Snapshot): boolean {
  return time > BigInt(Date.now() + CLOCK_SKEW_MS) * MILLISECOND;
}

function without(listing: string[], names: Set<string>): string[] {
  return names.size > 0 ? listing.filter((entry) => !names.has(entry.slice(1))) : listing;
}

/**
 * Decides what an incremental archive contains, and gathers the next snapshot. A folder that was renamed counts as new,
 * so a restore never has to replay renames, which GNU tar gets wrong when two folders swap names.
 */
export class ChangeTracker implements Changes {
  readonly snapshot: Snapshot;
  private readonly earlier: Map<string, SnapshotFolder>;
  private readonly earlierNamed: Set<string> | undefined;
  private readonly isNewer: ((stats: FileStats) => boolean) | undefined;
  private readonly memoryFiles = new MemoryFiles();
  private readonly nfsByDevice = new Map<bigint, boolean>();

  private constructor(
    private readonly previous: Snapshot | undefined,
    private readonly options: TrackerOptions,
  ) {
    this.snapshot = { format: 2, time: BigInt(Date.now() + 1) * MILLISECOND, folders: [], namedFiles: [] };
    this.isNewer = newnessTest(options);
    this.earlierNamed = previous?.namedFiles && new Set(previous.namedFiles);
    this.earlier = new Map(previous?.folders.map((folder) => [keyOf(folder.name), folder]));
  }

  /** Waits for one clock tick, so that any change after the start of the walk is dated later than the snapshot. */
  static async start(previous: Snapshot | undefined, options: TrackerOptions = {}): Promise<ChangeTracker> {
    const isAhead = previous !== undefined && isDatedAhead(previous);
    if (isAhead) options.onNotice?.('the snapshot is dated in the future, so everything is stored; check the clock');
    const tracker = new ChangeTracker(isAhead ? undefined : previous, options);
    await letClockTick();
    return tracker;
  }

  get storesAll(): boolean {
    return !this.previous && !this.isNewer;
  }

  planFolder({ typed, at, stats, names, excluded, look }: FolderContent): FolderPlan {
    const nfs = this.isNfs(at, stats.dev);
    const old = this.sameFolderBefore(typed, stats, nfs);
    const oldFiles = old?.listing && filesIn(old.listing);

    const unchangedLinks = new Map<string, FileStats>();
    const entries = names.map((name) => {
      if (excluded.has(name)) return `N${name}`;
      const file = look(name);
      if (file && typeOf(file) === 'directory') return `D${name}`;
      const wasStored = old !== undefined && oldFiles?.has(name) !== false;
      const locate = (): Location => ({ folder: at.folder, name, path: childOf(at.path, name) });
      if (!file || this.wants(file, this.hasSameContent(locate, file) && wasStored)) return `Y${name}`;
      if (file.nlink > 1) unchangedLinks.set(name, file);
      return `N${name}`;
    });
    // What was excluded or missed stays out of the snapshot, so it counts as new when it is next seen.
    const folder = {
      name: typed,
      nfs,
      mtime: stats.mtimeNs,
      device: stats.dev,
      inode: stats.ino,
      listing: without(entries, excluded),
    };
    this.snapshot.folders.push(folder);
    return {
      listing: entries,
      toVisit: entries.filter((entry) => entry[0] !== 'N').map((entry) => entry.slice(1)),
      unchangedLinks,
      missed(missed) {
        folder.listing = without(folder.listing, missed);
      },
    };
  }

  /** GNU tar's snapshots do not say which files were named, so after one of those the times alone decide. */
  wantsNamed({ at, typed, stats }: Found): boolean {
    const wasStored = this.earlierNamed?.has(namedKeyOf(typed, stats)) ?? true;
    return this.wants(stats, this.hasSameContent(() => at, stats) && wasStored);
  }

  noteNamed(typed: string, stats: FileStats): void {
    this.snapshot.namedFiles?.push(namedKeyOf(typed, stats));
  }

  /**
   * Returns false for a file in memory whose checksum the last snapshot lacks. Adds the checksum to the next snapshot.
   */
  private hasSameContent(locate: () => Location, file: FileStats): boolean {
    const sum = this.memoryFiles.sumOf(locate, file);
    if (sum === '') return true;
    const key = `sum ${file.ino}${sum}`;
    this.snapshot.namedFiles?.push(key);
    return this.earlierNamed?.has(key) ?? true;
  }

  private wants(file: FileStats, wasStored: boolean): boolean {
    if (this.isNewer) return this.isNewer(file);
    return !this.previous || !wasStored || changedSince(file, this.previous.time);
  }

  /** Returns the last snapshot's entry for this folder, unless that name was another folder's. */
  private sameFolderBefore(name: string, stats: FileStats, nfs: boolean): SnapshotFolder | undefined {
    const old = this.earlier.get(keyOf(name));
    if (old?.inode !== stats.ino) return undefined;
    // NFS assigns another device number at each mount.
    const mayHaveMoved = this.options.checkDevice === false || (old.nfs && nfs);
    return old.device === stats.dev || mayHaveMoved ? old : undefined;
  }

  private isNfs(folder: Location, device: bigint): boolean {
    try {
      const isNfs = this.nfsByDevice.get(device) ?? statfsSync(nodePath(folder)).type === NFS_MAGIC;
      this.nfsByDevice.set(device, isNfs);
      return isNfs;
    } catch {
      return false;
    }
  }
}
