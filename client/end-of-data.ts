// Tells the end of a tape's data from a record that cannot be read. The st driver answers both with EIO.
import type { BulkDevice, TapeStatus } from '../shared/device/device.js';
import { tryToMove } from '../shared/device/motion.js';
import { hasCode } from '../shared/system/errors.js';
import { readAnySize, USUAL_READ_BYTES } from './first-record.js';

async function shows(device: BulkDevice, flag: TapeStatus['flags'][number]): Promise<boolean> {
  const status = await device.status();
  return status.flags.includes(flag);
}

/** After a write or on a blank tape, a read sets no flag. Spacing does set it. */
async function spacingMeetsEnd(device: BulkDevice): Promise<boolean> {
  const hasMoved = await tryToMove(device, 'fsr');
  return !hasMoved && shows(device, 'EOD');
}

/** From the end of the data, goes back over the last record or filemark, and passes it again. */
async function isLastItemSound(device: BulkDevice): Promise<boolean> {
  if (await tryToMove(device, 'bsr')) {
    await readAnySize(device, USUAL_READ_BYTES);
    return true;
  }
  const isAtStart = await shows(device, 'BOT');
  const isFilemark = await tryToMove(device, 'fsf');
  return isFilemark || isAtStart;
}

async function provesEndOfData(device: BulkDevice): Promise<boolean> {
  if (await shows(device, 'EOD')) return true;
  if (!(await spacingMeetsEnd(device))) return false;
  // The read may have failed on the tape's last record, and passed it.
  if (!(await isLastItemSound(device))) return false;
  return spacingMeetsEnd(device);
}

/** Whether a failed read only means that a tape has no more data. In any doubt it does not. */
export async function isEndOfData(device: BulkDevice, error: unknown): Promise<boolean> {
  if (!hasCode(error, 'EIO')) return false;
  return provesEndOfData(device).catch(() => false);
}
