// Tells the end of a tape's data from a record that cannot be read. The st driver answers both with EIO.
import type { BulkDevice } from '../shared/device/device.js';
import { isAtEndOfData, tryToMove } from '../shared/device/motion.js';
import { hasCode } from '../shared/system/errors.js';
import { readAnySize } from '../shared/device/first-record.js';

/** After a write or on a blank tape, a read sets no flag. Spacing does set it. */
async function spacingMeetsEnd(device: BulkDevice): Promise<boolean> {
  if (!(await tryToMove(device, 'fsr'))) return isAtEndOfData(device);
  // That may be the first good record behind the damage, which the next reader must get.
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

/** Whether a failed read only means that a tape has no more data. In any doubt it does not. */
export async function isEndOfData(device: BulkDevice, error: unknown): Promise<boolean> {
  if (!hasCode(error, 'EIO')) return false;
  return provesEndOfData(device).catch(() => false);
}
