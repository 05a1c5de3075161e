// Another host's snapshot is GNU tar's. The catalog keeps it as JSON lines: the time, and then each folder.
import { CLOCK_TICK_MS } from '../../archive/incremental/change-tracker.js';
import type { Snapshot, SnapshotFolder } from '../../archive/incremental/snapshot.js';
import type { Catalog } from '../catalog/catalog.js';
import { fileHasSum, LineWriter, readLines } from '../catalog/line-file.js';
import type { FileSum, Part } from '../catalog/run.js';
import type { HostSurvey } from './host-survey.js';

type Line = string | [name: string, device: string, inode: string, mtime: string, listing: string[]];

/** A file that is changed just after tar has started may be stamped with the tick before. */
const TICK_NANOSECONDS = BigInt(CLOCK_TICK_MS) * 1_000_000n;

/**
 * The time from which the next level takes a file for changed. It lies just behind the latest change that has been
 * stored, and not at the survey, because the folder may be a snapshot of a file system that was frozen long before.
 */
export function timeForNextLevel({ earlier, now }: HostSurvey, latestChange: bigint): bigint {
  const earlierTime = earlier?.time ?? 0n;
  const covered = latestChange < earlierTime ? earlierTime : latestChange + 1n;
  const latestSafe = now.time - TICK_NANOSECONDS;
  return covered < latestSafe ? covered : latestSafe;
}

export function saveHostSnapshot(path: string, time: bigint, folders: Iterable<SnapshotFolder>): FileSum {
  const lines = new LineWriter<Line>(path);
  try {
    lines.add(String(time));
    for (const { name, device, inode, mtime, listing = [] } of folders) {
      lines.add([name, String(device), String(inode), String(mtime), listing]);
    }
    return lines.finish();
  } finally {
    lines.close();
  }
}

/** Undefined if it is missing or damaged. */
export function loadHostSnapshot(part: Part, catalog: Catalog): Snapshot | undefined {
  const path = catalog.fileOf(part, 'snapshot');
  const sum = part.archive.snapshot;
  if (!sum || !fileHasSum(path, sum)) return undefined;
  const snapshot: Snapshot = { format: 2, time: 0n, folders: [] };
  for (const line of readLines<Line>(path, sum)) {
    if (typeof line === 'string') {
      snapshot.time = BigInt(line);
      continue;
    }
    const [name, device, inode, mtime, listing] = line;
    const numbers = { device: BigInt(device), inode: BigInt(inode), mtime: BigInt(mtime) };
    snapshot.folders.push({ name, nfs: false, ...numbers, listing });
  }
  return snapshot;
}
