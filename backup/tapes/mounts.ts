import type { JobOptions } from '../../archive/job.js';
import { openAddress, type TransferOptions } from '../../client/open-address.js';
import type { OpenFlags } from '../../shared/device/device.js';
import { TapeError, toTapeError } from '../../shared/system/errors.js';
import { MountedTape } from './mounted-tape.js';

export interface TapeRequest {
  /** `write` wants any tape with room, `read` the one named, and `scan` any that has not been seen. */
  action: 'write' | 'read' | 'scan';
  tape?: string | undefined;
  /** What the drive holds now, or why that will not do. */
  reason: string;
}

export interface BackupContext extends TransferOptions, JobOptions {
  /** Resolves to true once another tape is in the drive, and to false to give up. */
  changeTape(request: TapeRequest): Promise<boolean>;
}

/** A command that loads nothing useful would otherwise be run for ever. */
export const MAX_CHANGES = 20;

export async function openTape(address: string, flags: OpenFlags, context: BackupContext): Promise<MountedTape> {
  const device = await openAddress(address, flags, context);
  try {
    return await MountedTape.of(device);
  } catch (cause) {
    await device.close().catch(() => undefined);
    throw toTapeError(cause, { address });
  }
}

export function tapeNotGiven(address: string, { tape, reason }: TapeRequest): TapeError {
  const needed = tape ? `the tape ${tape}` : 'another tape';
  const next = 'load it, or set on-tape-change in the plan';
  return new TapeError('ERR_NO_TAPE', `${needed} is needed (${reason}); ${next}`, { address });
}
