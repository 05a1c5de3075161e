import type { BulkDevice } from '../../../shared/device/device.js';
import { PIPE_BYTES, type Pipe } from './pipe.js';

/**
 * Stores the records that a program writes into the pipe. The device is opened with the first of them, so a program
 * that fails at its start truncates no archive. A last record that is not whole is left out.
 */
export async function storeFromPipe(pipe: Pipe, recordSize: number, open: () => Promise<BulkDevice>): Promise<void> {
  const memory = Buffer.allocUnsafeSlow(PIPE_BYTES + recordSize);
  let filled = await pipe.read(memory);
  if (filled === 0) return;
  const device = await open();
  try {
    for (let count = filled; count > 0; filled += count) {
      let at = 0;
      for (; at + recordSize <= filled; at += recordSize) {
        const record = memory.subarray(at, at + recordSize);
        if (!device.writeAtOnce?.(record)) await device.write(record);
      }
      memory.copyWithin(0, at, filled);
      filled -= at;
      count = await pipe.read(memory.subarray(filled));
    }
  } catch (error) {
    await device.close().catch(() => undefined);
    throw error;
  }
  await device.close();
}
