// The label that starts each volume of a backup. Drives know it, so that they can refuse to write over one.
import { totalBytes } from '../system/buffers.js';
import { TapeError } from '../system/errors.js';

export const DEFAULT_PLAN_NAME = 'tapewire';
/** The default name may be followed by `@` and its origin. */
export const PLAN_NAME = `(?:[A-Za-z0-9][\\w-]{0,19}|${DEFAULT_PLAN_NAME}@[\\w-]{1,18})`;
export const RUN_ID = '\\d{8}T\\d{6}\\.\\d{3}Z';
export const COPY_NAME = '[A-Za-z0-9][\\w-]{0,19}';
/** A copy's name, and the time in base 36 at which it began to write a run. */
export const COPY_ID = `${COPY_NAME}\\.[\\da-z]{9}`;
const PART = '(?:([1-9]\\d*)/([1-9]\\d*)|index)';
/** The pattern's groups are the plan, run, level, part, number of parts, base and volume. */
export const BACKUP_LABEL = `(${PLAN_NAME}) (${RUN_ID}) L(\\d) ${PART}(?: after (${RUN_ID}))? Volume (\\d+)`;

/** A label lies within these first bytes of its volume. */
export const LABEL_SEARCH_BYTES = 2048;
/** No backup has smaller records than a tar block. */
const MAX_RECORDS = LABEL_SEARCH_BYTES / 512;

/** Whether these first records of a tape file are enough to contain its label. */
export function coversLabel(records: Buffer[]): boolean {
  return totalBytes(records) >= LABEL_SEARCH_BYTES || records.length >= MAX_RECORDS;
}

const TYPE_FLAG_AT = 156;
/** Label patterns by the type flag of the first header: GNU's volume label, and pax's global header. */
const LABEL_BY_TYPE: Record<string, RegExp> = {
  V: new RegExp(`^${BACKUP_LABEL}\0`),
  g: new RegExp(` GNU\\.volume\\.label=${BACKUP_LABEL}\n`),
};

/** Whether the first bytes of a tape file are a backup's label. */
export function startsBackup(bytes: Buffer): boolean {
  const start = bytes.toString('latin1', 0, LABEL_SEARCH_BYTES);
  return LABEL_BY_TYPE[start.charAt(TYPE_FLAG_AT)]?.test(start) ?? false;
}

/** Data that a write must not destroy: a backup, or damage where a backup's label would be. */
export type ProtectedData = 'backup' | 'damage';

/** The cause comes first, because a stock client is sent only the first 79 bytes. */
export function wouldDestroyBackup(found: ProtectedData): TapeError {
  const what = found === 'backup' ? 'a Tapewire backup' : 'a damaged file, which may be a backup';
  const next = 'use "mt eod" to append, or "mt erase 0" to give the backup up';
  return new TapeError('EACCES', `this would destroy ${what}; ${next}`);
}

/** A tape's id distinguishes it from every other tape, whatever its name. */
export const TAPE_ID = /^[\da-f]{24}$/;

export function newTapeId(): string {
  // Loading node:crypto would slow every start of `tapewire-rmt`.
  return process.getBuiltinModule('node:crypto').randomBytes(12).toString('hex');
}
