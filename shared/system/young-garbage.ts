// V8 frees spent buffers only when it collects, and for their sake it picks a full collection: one for every 30 MB or
// so that a server reads. Quick collections of the young objects alone free them sooner, at a tenth of the cost.
import { MIB } from '../text/sizes.js';

const BYTES_BETWEEN = 8 * MIB;

/** A worker that starts after the setting has changed has the function as a global. */
let collect = globalThis.gc as ((options: { type: 'minor' }) => void) | undefined;
let bytesSince = 0;

/** Changes a setting of the whole process, so only our own programs call this. */
export async function collectYoungGarbageOften(): Promise<void> {
  const { setFlagsFromString } = await import('node:v8');
  const { runInNewContext } = await import('node:vm');
  setFlagsFromString('--expose-gc');
  collect = runInNewContext('globalThis.gc') as typeof collect;
}

/** Call for each buffer that will soon be garbage. */
export function noteShortLived(bytes: number): void {
  bytesSince += bytes;
  if (bytesSince < BYTES_BETWEEN) return;
  bytesSince = 0;
  collect?.({ type: 'minor' });
}
