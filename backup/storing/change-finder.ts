import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { CLOCK_TICK_MS } from '../../archive/incremental/change-tracker.js';
import type { FolderContent, FolderPlan } from '../../archive/storing/tree-walk.js';
import { typeOf, type FileFacts } from '../../archive/system/folders.js';
import { MAX_METADATA_BYTES } from '../../archive/tar/block.js';
import { NANOSECONDS } from '../../archive/tar/member.js';
import { ignoring } from '../../shared/system/errors.js';
import { MIB } from '../../shared/text/sizes.js';
import { entryName, nameWithin } from '../catalog/entries.js';
import type { LineWriter } from '../catalog/line-file.js';
import { stateOf, type EarlierState, type SnapshotLine } from './earlier-state.js';

/** A file system that keeps whole seconds stamps a change up to two of them early. */
const COARSE_TICK_MS = 2000;
/** The rest of a header's room is for the folder's attributes. */
const MAX_LISTING_BYTES = MAX_METADATA_BYTES - MIB;

/** A second change within the same tick of the clock would leave the file's times as they are. */
function mayChangeUnseen({ ctimeNs }: FileFacts): boolean {
  const tick = ctimeNs % NANOSECONDS === 0n ? COARSE_TICK_MS : CLOCK_TICK_MS;
  return Math.abs(Date.now() - Number(ctimeNs) / 1e6) < tick;
}

/** Nothing for a drive's address. */
function factsIfStorable(path: string): FileFacts[] {
  const stats = ignoring(['ENOENT', 'ENOTDIR', 'EACCES', 'ENAMETOOLONG'], () => statSync(path, { bigint: true }));
  return stats?.isFile() || stats?.isDirectory() ? [stats] : [];
}

export function fitsListing(names: string[]): boolean {
  let bytes = 0;
  // Each has a letter before it and a NUL behind it.
  for (const name of names) bytes += Buffer.byteLength(name) + 2;
  return bytes <= MAX_LISTING_BYTES;
}

/** Decides what the archive of one folder holds, and writes its snapshot while the walk goes on. */
export class ChangeFinder {
  /** The names under which the walk has met what it leaves out. */
  readonly leftOutNames = new Set<string>();
  private leftOut: FileFacts[] | undefined;

  /** `ownPaths` are what the run itself writes to, which changes while it is read. */
  constructor(
    private readonly earlier: EarlierState | undefined,
    private readonly snapshot: Pick<LineWriter<SnapshotLine>, 'add'>,
    private readonly ownPaths: string[],
  ) {}

  /** Files that were changed just before the run would otherwise be stored again by the next. */
  static letClockTick(): Promise<void> {
    return sleep(CLOCK_TICK_MS + 1);
  }

  planFolder({ typed, stats, names, excluded, look }: FolderContent): FolderPlan {
    const folder = entryName(typed);
    // Without a listing, nothing would say that an unchanged file still exists.
    const isListed = fitsListing(names);
    const isUnchanged = isListed ? this.earlier?.enter(folder, stats) : undefined;
    this.snapshot.add(folder);
    const codeOf = (child: string): string => {
      if (excluded.has(child)) return 'N';
      const file = look(child);
      if (!file) return 'Y';
      if (this.isOwn(file)) {
        this.leftOutNames.add(nameWithin(folder, child));
        return 'N';
      }
      if (typeOf(file) === 'directory') return 'D';
      if (!mayChangeUnseen(file)) this.snapshot.add([child, stateOf(file)]);
      return isUnchanged?.(child, file) ? 'N' : 'Y';
    };
    const listing: string[] = [];
    const toVisit: string[] = [];
    for (const child of names) {
      const code = codeOf(child);
      if (isListed) listing.push(code + child);
      if (code !== 'N') toVisit.push(child);
    }
    return { listing: isListed ? listing : undefined, toVisit };
  }

  /** An image may have been made only when the archive was opened, so the paths are looked at late. */
  private isOwn({ ino, dev }: FileFacts): boolean {
    this.leftOut ??= this.ownPaths.flatMap(factsIfStorable);
    return this.leftOut.some((own) => own.ino === ino && own.dev === dev);
  }
}
