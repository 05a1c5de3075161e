// The version of the layout, and the checks that come before the first write to a bucket.
import { randomUUID } from 'node:crypto';
import { TapeError } from '../../shared/system/errors.js';
import type { Bucket } from './s3/bucket.js';

export const FORMAT_VERSION = 1;

const FORMAT_KEY = 'format.json';
const FORMAT_NAME = 'tapewire-bucket';
const FORMAT_TEXT = `${JSON.stringify({ format: FORMAT_NAME, version: FORMAT_VERSION })}\n`;

export function parsedObject(text: string): Record<string, unknown> | undefined {
  try {
    const content: unknown = JSON.parse(text);
    return typeof content === 'object' && content !== null ? (content as Record<string, unknown>) : undefined;
  } catch {
    return undefined;
  }
}

export function refuseNewerVersion(version: unknown, place: string): void {
  if (typeof version !== 'number' || version <= FORMAT_VERSION) return;
  const problem = `has format version ${version}, and this Tapewire reads ${FORMAT_VERSION}`;
  throw new TapeError('ENOTSUP', `${place} ${problem}; upgrade Tapewire`);
}

function checkFormat(text: string, place: string): void {
  const { format, version } = parsedObject(text) ?? {};
  if (format === FORMAT_NAME) return refuseNewerVersion(version, place);
  throw new TapeError('ENOTSUP', `${place} is not Tapewire's; delete it if it is damaged, or use another prefix`);
}

/** Marks a new prefix as ours. Writing the mark once more must then fail, or no lease would be worth anything. */
export async function checkConditionalWrites(bucket: Bucket, onWarning: (text: string) => void): Promise<void> {
  const found = await bucket.getText(FORMAT_KEY);
  if (found === undefined) await bucket.putIfNew(FORMAT_KEY, FORMAT_TEXT);
  else checkFormat(found, `${bucket.url}/${FORMAT_KEY}`);
  if (await bucket.putIfNew(FORMAT_KEY, FORMAT_TEXT)) throw bucket.noConditionsError('ignores');
  // A mistyped prefix looks just the same.
  if (found === undefined) onWarning(`${bucket.url} had no tapes, so a new store has been made there`);
}

/** Keys that may not delete would work at first, and fill the bucket with what has been overwritten. */
export function checkDeleting(bucket: Bucket): Promise<void> {
  return bucket.remove([`nothing-${randomUUID()}`]);
}
