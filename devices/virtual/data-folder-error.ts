import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';

/** Adds the path to an error from the data folder. The user named a drive or a tape, and would not look there. */
export function namingDataFile(error: unknown, dataFolder: string): unknown {
  const systemError = error instanceof TapeError ? error.cause : error;
  const path = (systemError as { path?: unknown } | undefined)?.path;
  if (typeof path !== 'string' || !`${path}/`.startsWith(`${dataFolder}/`)) return error;
  const reason = reasonOf(systemError);
  const isExplained = reasonOf(error) !== reason;
  if (isExplained) return error;
  const next = 'check the data folder and its owner, or name another in TAPEWIRE_DATA';
  return new TapeError(codeOf(error) ?? 'EIO', `${path}: ${reason}; ${next}`, { cause: systemError });
}
