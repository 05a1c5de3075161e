// Reads back what has just been written, and compares it with what was sent.
import type { BulkDevice, TapeStatus } from '../shared/device/device.js';
import { crc32 } from '../shared/system/crc32.js';
import { TapeError, throwIfAborted } from '../shared/system/errors.js';
import { openAddress, TO_READ, type Target, type TransferOptions } from './open-address.js';
import { RecordReader } from './record-reader.js';

/** What the device has confirmed. */
export interface Written {
  bytes: number;
  records: number;
  recordSize: number;
  crc: number;
}

async function compareFromHead(device: BulkDevice, written: Written, signal: AbortSignal | undefined): Promise<void> {
  const reader = new RecordReader(device, { recordSize: written.recordSize });
  let bytes = 0;
  let crc = 0;
  try {
    while (bytes < written.bytes) {
      const record = await reader.read();
      if (record.length === 0) break;
      throwIfAborted(signal);
      crc = crc32(record.subarray(0, written.bytes - bytes), crc);
      bytes += record.length;
    }
  } finally {
    await reader.stop();
  }
  if (bytes < written.bytes || crc !== written.crc) {
    throw new TapeError(
      'ERR_VERIFY',
      'what was read back differs from what was written; write the archive again, on another medium',
      { operation: 'verify' },
    );
  }
}

/** Ends the file that is being written, reads it back, and leaves the head after its filemark. */
export async function readBackTape(
  device: BulkDevice,
  { blockSize }: TapeStatus,
  written: Written,
  signal: AbortSignal | undefined,
): Promise<void> {
  await device.operate('weof');
  await device.operate('bsf');
  await device.operate('bsr', blockSize ? written.bytes / blockSize : written.records);
  try {
    await compareFromHead(device, written, signal);
  } catch (error) {
    // Even after a difference the head must pass the filemark, or the next archive would overwrite this one's tail.
    await device.operate('eod').catch(() => undefined);
    throw error;
  }
  await device.operate('fsf');
}

/** Opens a file again, once it has been closed, and reads it back from the offset `start`. */
export async function readBackFile(
  target: Target,
  start: number,
  written: Written,
  options: TransferOptions,
): Promise<void> {
  const file = await openAddress(target, TO_READ, options, { overlap: true });
  try {
    await file.seek(start);
    await compareFromHead(file, written, options.signal);
  } finally {
    await file.close();
  }
}
