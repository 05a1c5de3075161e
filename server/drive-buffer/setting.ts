import { totalmem } from 'node:os';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { usageError } from '../../shared/system/errors.js';
import { counted } from '../../shared/text/counted.js';
import { formatSize, MIB, parseSize } from '../../shared/text/sizes.js';

/** The kernel would end a server that took more, in the middle of a backup. */
const MAX_OF_MEMORY = 0.9;

function memoryLimit(): number {
  // In a container, the limit is lower than the machine's memory.
  return Math.min(totalmem(), process.constrainedMemory() || Infinity);
}

/** Returns the size, or throws. `what` names the setting in the error. */
export function checkedDriveBuffer(size: number, what: string): number {
  if (size === 0) return size;
  if (!Number.isSafeInteger(size) || size < MIB) {
    throw usageError(
      `${what} takes 0 for none, or a size from 1M up, such as 2G; ${counted(size, 'byte is', 'bytes are')} too few`,
    );
  }
  const most = MAX_OF_MEMORY * memoryLimit();
  if (size <= most) return size;
  throw usageError(
    `${what} of ${formatSize(size)} does not fit in this machine's memory; use ${formatSize(most)} at most`,
  );
}

export function parseDriveBuffer(text: string, what: string): number {
  return checkedDriveBuffer(parseSize(text, what), what);
}

/** A file needs no buffer, and is returned as it is. */
export async function withDriveBuffer(device: BulkDevice, flags: OpenFlags, size = 0): Promise<BulkDevice> {
  if (size === 0 || !device.isDrive) return device;
  const { BufferedDrive } = await import('./buffered-drive.js');
  return new BufferedDrive(device, size, { buffersWrites: flags.awaitsClose === true && !flags.sync });
}
