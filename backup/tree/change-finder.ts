import { linkKeyOf } from '../../archive/storing/hard-links.js';
import { childOf, typeOf, type FileStats } from '../../archive/system/paths.js';
import type { Location } from '../../archive/system/location.js';
import { MAX_METADATA_BYTES } from '../../archive/tar/block.js';
import type { Changes, FolderContent, FolderPlan } from '../../archive/walking/change-plans.js';
import { unsettledMs } from '../../archive/walking/file-clock.js';
import { MemoryFiles } from '../../archive/walking/memory-files.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { MIB } from '../../shared/text/sizes.js';
import { entryName, KIND, type EntryKind } from '../records/entries.js';
import type { IndexBuilder } from '../catalog/index-builder.js';
import type { LineWriter } from '../records/line-file.js';
import type { OwnFiles } from './own-files.js';
import { stateOf, type EarlierState, type SnapshotLine } from './earlier-state.js';

/** The rest of a header's room is for the folder's attributes. */
const MAX_LISTING_BYTES = MAX_METADATA_BYTES - MIB;

export function fitsListing(names: string[]): boolean {
  let bytes = 0;
  // Each name has a letter before it and a NUL after it.
  for (const name of names) bytes += Buffer.byteLength(name) + 2;
  return bytes <= MAX_LISTING_BYTES;
}

/** Decides what goes into the archive of one folder, and writes its snapshot during the walk. */
export class ChangeFinder implements Changes {
  private readonly memoryFiles = new MemoryFiles();

  constructor(
    private readonly earlier: EarlierState | undefined,
    private readonly snapshot: Pick<LineWriter<SnapshotLine>, 'add'>,
    private readonly index: Pick<IndexBuilder, 'note'>,
    private readonly ownFiles: OwnFiles,
  ) {}

  get storesAll(): boolean {
    return this.earlier === undefined;
  }

  leftOutOf(folder: Location, stats: FileStats): ((name: string) => boolean) | undefined {
    return this.ownFiles.testFor(folder, identityOf(stats));
  }

  planFolder({ typed, at, stats, names, excluded, look }: FolderContent): FolderPlan {
    const { index, snapshot } = this;
    const folder = entryName(typed);
    // Without a listing, nothing would say that an unchanged file still exists.
    const isListed = fitsListing(names);
    const isUnchanged = isListed ? this.earlier?.enter(folder) : undefined;
    const isOwn = this.leftOutOf(at, stats);
    const planned = new Map<string, Pick<FileStats, 'dev' | 'ino'>>();
    snapshot.add(folder);
    const leaveOut = (child: string, standing: EntryKind): string => {
      index.note(childOf(typed, child), { standing });
      return 'N';
    };
    const codeOf = (child: string): string => {
      if (excluded.has(child)) return 'N';
      if (isOwn?.(child)) return leaveOut(child, KIND.excluded);
      const file = look(child);
      if (!file) return 'Y';
      const type = typeOf(file);
      if (type === 'directory') return 'D';
      if (type === 'unknown') return leaveOut(child, KIND.socket);
      const locate = (): Location => ({ folder: at.folder, name: child, path: childOf(at.path, child) });
      const state = stateOf(file) + this.memoryFiles.sumOf(locate, file);
      if (unsettledMs(file) === 0) snapshot.add([child, state]);
      if (!isUnchanged?.(child, state)) {
        planned.set(child, { dev: file.dev, ino: file.ino });
        return 'Y';
      }
      if (file.nlink > 1) index.note(childOf(typed, child), { linkKey: linkKeyOf(file) });
      return 'N';
    };
    const listing: string[] = [];
    const toVisit: string[] = [];
    for (const child of names) {
      const code = codeOf(child);
      if (isListed) listing.push(code + child);
      if (code !== 'N') toVisit.push(child);
    }
    // The file that the snapshot describes could come back to its name unchanged, as from under a mount.
    const visited = (child: string, { dev, ino }: FileStats): void => {
      const before = planned.get(child);
      if (before && (before.ino !== ino || before.dev !== dev)) index.note(childOf(typed, child), { replaced: true });
    };
    return { listing: isListed ? listing : undefined, toVisit, visited };
  }
}
