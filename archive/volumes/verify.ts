import { crc32 } from 'node:zlib';
import { RecordReader } from '../../client/record-reader.js';
import type { BulkDevice } from '../../shared/device.js';
import { TapeError } from '../../shared/errors.js';
import type { Job } from '../job.js';

/** The most that a drive takes in one spacing command. */
const MAX_SPACING = 2 ** 23 - 1;

export async function spaceBack(device: BulkDevice, records: number): Promise<void> {
  for (let left = records; left > 0; left -= MAX_SPACING) await device.operate('bsr', Math.min(left, MAX_SPACING));
}

/** Reads from the head on, and compares with what was sent. */
export async function readBack(
  device: BulkDevice,
  written: { bytes: number; crc: number; recordSize: number },
  job: Job,
): Promise<void> {
  const reader = new RecordReader(device, { recordSize: written.recordSize });
  let [bytes, crc] = [0, 0];
  try {
    for (let record; bytes < written.bytes && (record = await reader.read()).length > 0; bytes += record.length) {
      job.checkSignal();
      crc = crc32(record.subarray(0, written.bytes - bytes), crc);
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
