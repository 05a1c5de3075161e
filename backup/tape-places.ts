// Finds places on a tape, and the name by which it is asked for.
import { createHash } from 'node:crypto';
import { readLabel, tryToMove } from '../archive/tape-map.js';
import { readAnySize } from '../client/first-record.js';
import { isEndOfData } from '../client/record-reader.js';
import type { BulkDevice } from '../shared/device/device.js';
import type { VolumeLabel } from './labels.js';

import { parseLabel } from './labels.js';

export const NAME_WITH_EMPTY_FIRST_FILE = 'tape-with-empty-first-file';

/** Reads the start of the file at the head, and steps back. Undefined where no record is. */
async function peekFile(device: BulkDevice): Promise<{ record: Buffer; label: string | undefined } | undefined> {
  const read = await readAnySize(device).catch(async (error: unknown) => {
    if (!(await isEndOfData(device, error))) throw error;
  });
  if (!read?.record.length) return undefined;
  const { label, reads, bytes } = await readLabel(device, read.record);
  const { blockSize } = await device.status();
  await device.operate('bsr', blockSize ? bytes / blockSize : reads);
  return { record: read.record, label };
}

/** A cartridge cannot tell its name, so it is named after the first thing on it. */
export function nameAfter({ plan, run, part, volume }: VolumeLabel): string {
  return `${plan}-${run.replace('T', '-').slice(0, 15)}-${part}.${volume}`;
}

/** Undefined for a blank cartridge. It may move the head. */
export async function nameOfTape(device: BulkDevice): Promise<string | undefined> {
  const own = await device.tapeName();
  if (own !== undefined) return own;
  await device.operate('rewind');
  const first = await peekFile(device);
  const label = parseLabel(first?.label);
  if (label) return nameAfter(label);
  if (first) return `tape-${createHash('sha256').update(first.record).digest('hex').slice(0, 8)}`;
  await device.operate('eod');
  return (await device.status()).fileNumber > 0 ? NAME_WITH_EMPTY_FIRST_FILE : undefined;
}

/** Goes to the end of the data, and gives the number of the file that would start there. */
export async function moveToEnd(device: BulkDevice): Promise<number> {
  await device.operate('eod');
  // After a power loss the last file has no filemark, and the next archive would become part of it.
  const unended = await tryToMove(device, 'bsr');
  await device.operate('eod');
  if (unended) await device.operate('weof');
  const { fileNumber } = await device.status();
  if (fileNumber >= 0) return fileNumber;
  await device.operate('rewind');
  let files = 0;
  while (await tryToMove(device, 'fsf')) files++;
  await device.operate('eod');
  return files;
}

/** Goes to the start of a file, and gives its label. Undefined if it has none, or the tape is shorter. */
export async function moveToFile(device: BulkDevice, file: number): Promise<string | undefined> {
  const { fileNumber } = await device.status();
  const liesAhead = fileNumber >= 0 && fileNumber < file;
  if (!liesAhead) await device.operate('rewind');
  const from = liesAhead ? fileNumber : 0;
  if (file > from) {
    try {
      await device.operate('fsf', file - from);
    } catch (error) {
      if (await isEndOfData(device, error)) return undefined;
      throw error;
    }
  }
  return (await peekFile(device))?.label;
}
