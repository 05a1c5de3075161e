import { reasonOf, TapeError } from '../../shared/system/errors.js';

export function damagedCatalog(path: string, why: string): TapeError {
  const reason = `this file of the catalog cannot be used (${why}); move that run's folder away, then run "tapewire restore --rebuild-catalog"`;
  return new TapeError('ERR_CATALOG', reason, { address: path });
}

/** Without its own code and path, a full disk under the catalog would read as a full tape. */
export function unwritableCatalog(path: string, cause: unknown): TapeError {
  const reason = `cannot write the catalog: ${reasonOf(cause)}; check the room and the rights there`;
  return new TapeError('ERR_CATALOG', reason, { address: path, cause });
}

export function writingCatalog<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw unwritableCatalog(path, error);
  }
}
