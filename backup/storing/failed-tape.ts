// After the first tape that fails a write, a run starts again on another.
import { hasCode, reasonOf, toTapeError } from '../../shared/system/errors.js';
import type { TapeRef } from '../names/tape-names.js';
import type { RunResources } from './run-tapes.js';

/** Whether the tape or the drive has failed, and not the source or the link. */
function isWriteFailure(error: unknown): boolean {
  const isWrite = hasCode(error, 'EIO') && toTapeError(error).operation === 'write';
  return isWrite || hasCode(error, 'ERR_VERIFY', 'ERR_NOT_FOUND_AGAIN');
}

/** Rethrows the error unless another try is due. `refusals` tells the pool to avoid the tape. */
export async function setFailedTapeAside(
  error: unknown,
  last: TapeRef | undefined,
  { drive, catalog, refusals }: Pick<RunResources, 'drive' | 'catalog'> & { refusals: Map<string, string> },
): Promise<void> {
  if (!last || !isWriteFailure(error)) throw error;
  const { tape, tapeId } = last;
  await catalog.badTapes.note({ tape, tapeId, kind: 'write' });
  if (refusals.size > 0) throw error;
  refusals.set(tape, `it has failed: ${reasonOf(error)}`);
  drive.notice(`the tape ${tape} has failed (${reasonOf(error)}), so the backup starts again on another`);
}
