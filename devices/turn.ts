// A backup opens its drive once for each archive, and changes tapes in between. Jobs that share a drive therefore
// take turns. A turn keeps out only those who ask for one. It has the form of a device, so that a session holds it,
// resumes it and frees it as it does a drive.
import { BaseDevice } from '../shared/device/base-device.js';
import type { BulkDevice } from '../shared/device/device.js';
import { TapeError } from '../shared/system/errors.js';
import { claimBeacon } from './beacon.js';
import { throwIfHeld } from './holds.js';

function refuse(): Promise<never> {
  return Promise.reject(new TapeError('ENOTTY', 'this is only a turn at the drive; open the drive itself'));
}

export class Turn extends BaseDevice {
  read = refuse;
  write = refuse;
  operate = refuse;
  status = refuse;
  tell = refuse;
  seek = refuse;

  constructor(
    readonly lockKeys: string[],
    private readonly release: () => void | Promise<void>,
  ) {
    super();
  }

  async close(): Promise<void> {
    await this.release();
  }
}

export function noTurns(): TapeError {
  return new TapeError('ENOTSUP', 'this is no drive, so there are no turns at it');
}

/** Always rejects. `key` is that of the turn. */
export async function refuseTakenTurn(key: string): Promise<never> {
  await throwIfHeld(key);
  throw new TapeError('EBUSY', 'another backup or restore is using the drive');
}

export async function takeTurn(driveKey: string): Promise<BulkDevice> {
  const key = `turn-${driveKey}`;
  const release = await claimBeacon(key);
  return release ? new Turn([key], release) : refuseTakenTurn(key);
}
