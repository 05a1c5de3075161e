// The label that starts each volume of a backup. Drives know it, so that they can refuse to write over one.
import { totalBytes } from '../system/buffers.js';
import { TapeError } from '../system/errors.js';

export const DEFAULT_PLAN_NAME = 'tapewire';
/** The default name has its origin behind it. */
export const PLAN_NAME = `(?:[A-Za-z0-9][\\w-]{0,19}|${DEFAULT_PLAN_NAME}@[\\w-]{1,18})`;
export const RUN_ID = '\\d{8}T\\d{6}\\.\\d{3}Z';
const PART = '(?:([1-9]\\d*)/([1-9]\\d*)|index)';
/** Its groups are the plan, the run, the level, the part, the number of parts, the base, and the volume. */
export const BACKUP_LABEL = `(${PLAN_NAME}) (${RUN_ID}) L(\\d) ${PART}(?: after (${RUN_ID}))? Volume (\\d+)`;

/** A label lies within these first bytes of its volume. */
export const LABEL_REACH = 2048;
/** No backup has smaller records than a tar block. */
const MOST_RECORDS = LABEL_REACH / 512;

/** Whether these first records of a tape file are enough to hold its label. */
export function reachesLabel(records: Buffer[]): boolean {
  return totalBytes(records) >= LABEL_REACH || records.length >= MOST_RECORDS;
}

const TYPE_FLAG_AT = 156;
/** By the type of the first header: GNU's label, and pax's global header. */
const LABEL_BY_TYPE: Record<string, RegExp> = {
  V: new RegExp(`^${BACKUP_LABEL}\0`),
  g: new RegExp(` GNU\\.volume\\.label=${BACKUP_LABEL}\n`),
};

/** Takes the first bytes of a tape file. */
export function startsBackup(bytes: Buffer): boolean {
  const start = bytes.toString('latin1', 0, LABEL_REACH);
  return LABEL_BY_TYPE[start.charAt(TYPE_FLAG_AT)]?.test(start) ?? false;
}

/** What forbids a write: a backup ahead, or damage where a backup's label would be. */
export type Hindrance = 'backup' | 'damage';

/** A stock client is sent only the first 79 bytes. */
export function wouldDestroyBackup(hindrance: Hindrance): TapeError {
  const what = hindrance === 'backup' ? 'a Tapewire backup' : 'a damaged file, which may be a backup';
  const next = 'use "mt eod" to append, or "mt erase 0" to give the backup up';
  return new TapeError('EACCES', `this would destroy ${what}; ${next}`);
}

/** Tells a tape from every other, whatever its name. */
export const TAPE_ID = /^[\da-f]{24}$/;

export function newTapeId(): string {
  // Loading node:crypto would slow every start of `tapewire-rmt`.
  return process.getBuiltinModule('node:crypto').randomBytes(12).toString('hex');
}
