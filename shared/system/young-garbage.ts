// V8 frees spent buffers only when it collects, and for their sake it picks a full collection: one for every 30 MB or
// so that a server reads. Quick collections of the young objects alone free them sooner, at a tenth of the cost.
import { MIB } from '../text/sizes.js';

type Collect = (options: { type: 'minor' }) => void;

const BYTES_BETWEEN = 8 * MIB;
/** The key of the environment data, which workers inherit. */
const IS_ASKED_FOR = 'tapewire: collect young garbage';

let collect = globalThis.gc as Collect | undefined;
let bytesSince = 0;

/** While a flag is changed, V8 rejects all cached code, even that of Node's own modules. So it is changed back. */
function obtainCollect(): Collect | undefined {
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  setFlagsFromString('--expose-gc');
  const found = process.getBuiltinModule('node:vm').runInNewContext('globalThis.gc') as Collect | undefined;
  setFlagsFromString('--no-expose-gc');
  return found;
}

/** Affects the whole process, and the workers that it starts later, so only our own programs call this. */
export async function collectYoungGarbageOften(): Promise<void> {
  const { setEnvironmentData } = await import('node:worker_threads');
  setEnvironmentData(IS_ASKED_FOR, true);
}

/** Call for each buffer that will soon be garbage. */
export function noteShortLived(bytes: number): void {
  bytesSince += bytes;
  if (bytesSince < BYTES_BETWEEN) return;
  bytesSince = 0;
  if (process.getBuiltinModule('node:worker_threads').getEnvironmentData(IS_ASKED_FOR)) collect ??= obtainCollect();
  collect?.({ type: 'minor' });
}
