import { MAX_RECORD_BYTES, type Device } from './device.js';
import { hasCode, TapeError } from '../system/errors.js';
import { counted } from '../text/counted.js';
import { KIB } from '../text/sizes.js';

export const USUAL_READ_BYTES = 256 * KIB;
const SMALLEST_READ_BYTES = 32 * KIB;

/**
 * Reads a record of unknown size, and returns the size of buffer that worked. Asking for the largest possible one at
 * once would not do: a drive refuses a buffer above its own limit.
 */
export async function readAnySize(
  device: Pick<Device, 'read' | 'operate'>,
  start = USUAL_READ_BYTES,
): Promise<{ record: Buffer; size: number }> {
  let tooSmall = 0;
  for (let size = start; ;) {
    try {
      return { record: await device.read(size), size };
    } catch (error) {
      if (hasCode(error, 'ENOMEM') && size < MAX_RECORD_BYTES) {
        // The record that did not fit has been passed.
        await device.operate('bsr', 1);
        tooSmall = size;
        size = Math.min(2 * size, MAX_RECORD_BYTES);
      } else if (hasCode(error, 'EINVAL', 'EOVERFLOW', 'EBUSY') && tooSmall > 0) {
        throw new TapeError(
          'ENOMEM',
          `the record is larger than the buffer of ${counted(tooSmall, 'byte')}, and the drive refuses one twice that size; name the exact record size`,
        );
      } else if (hasCode(error, 'EINVAL', 'EOVERFLOW', 'EBUSY') && size > SMALLEST_READ_BYTES) {
        size /= 2;
      } else {
        throw error;
      }
    }
  }
}
