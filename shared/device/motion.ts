import { hasCode } from '../system/errors.js';
import type { Device, TapeOperation } from './device.js';

/** A drive that fails this often without reading a record or passing a filemark is taken to be stuck. */
export const MAX_FAILURES = 64;

/** False if the head met a filemark, an end of the tape or damage first. */
export async function tryToMove(device: Device, operation: TapeOperation, count = 1): Promise<boolean> {
  try {
    await device.operate(operation, count);
    return true;
  } catch (error) {
    if (hasCode(error, 'EIO')) return false;
    throw error;
  }
}

export async function isAtEndOfData(device: Device): Promise<boolean> {
  const { flags } = await device.status();
  return flags.includes('EOD');
}

/** Each try may pass one damaged place. False if the drive is stuck. */
export async function tryToReachEnd(device: Device): Promise<boolean> {
  for (let failures = 0; failures < MAX_FAILURES; failures++) {
    if (await tryToMove(device, 'eod')) return true;
    if (await isAtEndOfData(device)) return true;
  }
  return false;
}

/** Goes back to the start of a file from inside it, or with `marksPassed` from behind it. */
export function backToStartOf(device: Device, file: number, marksPassed = 0): Promise<void> {
  return file === 0 ? device.operate('rewind') : device.operate('bsfm', marksPassed + 1);
}
