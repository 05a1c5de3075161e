// Distinguishes the end of a tape's data from an unreadable record. The st driver reports both as EIO.
import type { BulkDevice } from '../shared/device/device.js';
import { isAtEndOfData, tryToMove } from '../shared/device/motion.js';
import { hasCode } from '../shared/system/errors.js';
import { readAnySize } from '../shared/device/first-record.js';

/** After a write or on a blank tape, a read does not set the EOD flag, but spacing does. */
async function spacingMeetsEnd(device: BulkDevice): Promise<boolean> {
  if (!(await tryToMove(device, 'fsr'))) return isAtEndOfData(device);
  // The record just passed may be the first good one after the damage, and the next reader must get it.
  await tryToMove(device, 'bsr');
  return false;
}

/** From the end of the data, goes back over the last record or filemark, and passes it again. */
async function isLastItemSound(device: BulkDevice): Promise<boolean> {
  if (await tryToMove(device, 'bsr')) {
    await readAnySize(device);
    return true;
  }
  const { flags } = await device.status();
  const isFilemark = await tryToMove(device, 'fsf');
  return isFilemark || flags.includes('BOT');
}

async function provesEndOfData(device: BulkDevice): Promise<boolean> {
  if (await isAtEndOfData(device)) return true;
  if (!(await spacingMeetsEnd(device))) return false;
  // The read may have failed on the tape's last record, and passed it.
  if (!(await isLastItemSound(device))) return false;
  return spacingMeetsEnd(device);
}

/** Whether a failed read only means that the tape has no more data. Returns false unless that is proven. */
export async function isEndOfData(device: BulkDevice, error: unknown): Promise<boolean> {
  if (!hasCode(error, 'EIO')) return false;
  return provesEndOfData(device).catch(() => false);
}
