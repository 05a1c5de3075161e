import { withPlaces, type TapeSummary } from '../../devices/virtual/inventory.js';
import type { TapeLayout, TapeStore } from '../../devices/virtual/tape-store.js';
import { reasonOf, TapeError } from '../../shared/system/errors.js';

export interface TapeStatus extends TapeSummary, TapeLayout {
  /** The bytes that still fit, or null for a tape in a bucket that has no capacity. */
  room: number | null;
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

async function describeTapes(store: TapeStore): Promise<TapeStatus[]> {
  const described: TapeStatus[] = [];
  for (const tape of withPlaces(await store.tapes(), await store.drives())) {
    described.push(await describeTape(store, tape));
  }
  return described;
}

/** The bucket's EACCES must not reach the caller as a 403, which would blame their token. */
function storeFailure(error: unknown): never {
  throw new TapeError('ERR_STORE', reasonOf(error));
}

/** What this server does shows at once. What others do in a bucket shows a few seconds later. */
export function tapeStatusReader(store: TapeStore): () => Promise<TapeStatus[]> {
  let last: { at: number; ownWrites: number; tapes: Promise<TapeStatus[]> } | undefined;
  return () => {
    const { ownWrites } = store;
    if (ownWrites === undefined) return describeTapes(store);
    if (last?.ownWrites !== ownWrites || performance.now() - last.at > SHARED_STORE_MAX_AGE_MS) {
      last = { at: performance.now(), ownWrites, tapes: describeTapes(store).catch(storeFailure) };
    }
    return last.tapes;
  };
}
