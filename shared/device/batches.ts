import { setImmediate as yieldToOthers } from 'node:timers/promises';
import type { TapeError } from '../system/errors.js';
import type { BatchSource, BulkDevice } from './device.js';

/** The fallback for a device without `writeBatches`: one batch at a time. */
async function writeBatchesSerially(device: BulkDevice, source: BatchSource): Promise<TapeError | undefined> {
  for (let batch = source.next(); batch; batch = source.next()) {
    const { error } = await device.writeMany(batch);
    if (error) return error;
    source.stored(batch);
    // A virtual drive answers without waiting, and would keep every connection from being served.
    await yieldToOthers();
  }
  return undefined;
}

export function writeBatches(device: BulkDevice, source: BatchSource): Promise<TapeError | undefined> {
  return device.writeBatches ? device.writeBatches(source) : writeBatchesSerially(device, source);
}
