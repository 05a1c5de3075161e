import { withPlaces, type TapeSummary } from '../../devices/virtual/inventory.js';
import { remainingStack } from '../../devices/virtual/tape-library.js';
import type { TapeLayout, TapeStore } from '../../devices/virtual/tape-store.js';
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import { driveUse, type DriveUse } from './drive-use.js';

export interface TapeStatus extends TapeSummary, TapeLayout {
  /** The bytes that still fit, or null for a tape in a bucket that has no capacity. */
  room: number | null;
}

export interface VirtualDriveStatus {
  /** The tape in the drive, and then those that wait for it. */
  stack: string[];
  use: DriveUse;
}

interface StoreStatus {
  tapes: TapeStatus[];
  drives: Map<number, VirtualDriveStatus>;
}

/** The page asks every second, and a store may charge for each request. */
const SHARED_STORE_MAX_AGE_MS = 5000;

async function describeTape(store: TapeStore, tape: TapeSummary): Promise<TapeStatus> {
  try {
    const { free, ...layout } = await store.layoutOf(tape.name);
    const used = layout.files.reduce((sum, bytes) => sum + bytes, 0);
    const room = Math.max(0, Math.min((tape.capacity ?? Infinity) - used, free));
    return { ...tape, ...layout, room: room === Infinity ? null : room };
  } catch (error) {
    return { ...tape, files: [], fileCount: 0, writing: false, room: 0, problem: reasonOf(error) };
  }
}

async function describeStore(store: TapeStore): Promise<StoreStatus> {
  const status: StoreStatus = { tapes: [], drives: new Map() };
  const stored = await store.tapes();
  const records = await store.drives();
  for (const tape of withPlaces(stored, records)) status.tapes.push(await describeTape(store, tape));
  for (const [drive, record] of records) {
    const use = driveUse(await store.turnLock(drive).excluded(), await store.isDriveLocked(drive));
    status.drives.set(drive, { stack: remainingStack(record), use });
  }
  return status;
}

/** The bucket's EACCES must not reach the caller as a 403, which would blame their token. */
export function storeFailure(error: unknown): never {
  throw new TapeError('ERR_STORE', reasonOf(error));
}

/** What this server does shows at once. What others do in a bucket shows a few seconds later. */
export function storeStatusReader(store: TapeStore): () => Promise<StoreStatus> {
  let last: { at: number; ownWrites: number; status: Promise<StoreStatus> } | undefined;
  return () => {
    const { ownWrites } = store;
    if (ownWrites === undefined) return describeStore(store);
    if (last?.ownWrites !== ownWrites || performance.now() - last.at > SHARED_STORE_MAX_AGE_MS) {
      last = { at: performance.now(), ownWrites, status: describeStore(store).catch(storeFailure) };
    }
    return last.status;
  };
}
