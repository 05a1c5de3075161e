import { hasCode, TapeError } from '../system/errors.js';
import type { Device, TapeOperation } from './device.js';

type Drive = Pick<Device, 'operate' | 'status'>;

/** A drive that fails this often without reading a record or passing a filemark is taken to be stuck. */
export const MAX_FAILURES = 64;

/** Returns false if the head met a filemark, an end of the tape or damage first. */
export async function tryToMove(device: Drive, operation: TapeOperation, count = 1): Promise<boolean> {
  try {
    await device.operate(operation, count);
    return true;
  } catch (error) {
    if (hasCode(error, 'EIO')) return false;
    throw error;
  }
}

export async function isAtEndOfData(device: Drive): Promise<boolean> {
  const { flags } = await device.status();
  return flags.includes('EOD');
}

/** Moves to the end of the data. Each attempt may pass one damaged place. Returns false if the drive is stuck. */
export async function tryToReachEnd(device: Drive): Promise<boolean> {
  for (let failures = 0; failures < MAX_FAILURES; failures++) {
    if (await tryToMove(device, 'eod')) return true;
    if (await isAtEndOfData(device)) return true;
  }
  return false;
}

/** Goes back to the start of a file from inside it, or with `marksPassed` from behind it. */
export function backToStartOf(device: Drive, file: number, marksPassed = 0): Promise<void> {
  return file === 0 ? device.operate('rewind') : device.operate('bsfm', marksPassed + 1);
}

/**
 * Whether a write at the head destroys nothing. A drive cannot be asked, so the head tries one step, and comes back.
 */
export async function nothingFollows(device: Drive): Promise<boolean> {
  if (await tryToMove(device, 'fsr')) {
    await device.operate('bsr');
    return false;
  }
  const { flags, blockNumber } = await device.status();
  if (flags.includes('EOD')) return true;
  if (blockNumber === 0) await device.operate('bsf');
  return false;
}

/** Throws unless the head is at the end of the data. Somebody may have changed the tape while the link was down. */
export async function refuseUnofferedTape(device: Drive): Promise<void> {
  if (await nothingFollows(device)) return;
  const cause =
    'the link was down, so this may not be the tape that was offered, and a write would destroy what it holds';
  throw new TapeError('EACCES', `${cause}; check the tape, and offer it again`);
}
