import { setImmediate } from 'node:timers/promises';
import { systemCall } from '../shared/system/libc.js';
import { MIB } from '../shared/text/sizes.js';

const CHECK_MS = 4000;
const IDLE_UTILIZATION = 0.01;
const WORTH_RETURNING = 16 * MIB;

const trimHeap = systemCall('int malloc_trim(size_t)');

async function returnMemory(): Promise<void> {
  const { Session } = await import('node:inspector/promises');
  // This session stays within the process, and opens no port.
  const session = new Session();
  session.connect();
  await session.post('HeapProfiler.collectGarbage');
  // Disconnecting from inside the inspector's own call deadlocks.
  await setImmediate();
  session.disconnect();
  trimHeap(0);
}

/** V8 collects only when it allocates, and glibc keeps what is freed, so a quiet server would stay at its peak. */
export function returnMemoryWhenIdle(): void {
  let level = process.memoryUsage.rss();
  let checked = performance.eventLoopUtilization();
  const check = async (): Promise<void> => {
    const { utilization } = performance.eventLoopUtilization(checked);
    checked = performance.eventLoopUtilization();
    if (utilization > IDLE_UTILIZATION || process.memoryUsage.rss() < level + WORTH_RETURNING) return;
    // Not every Node has an inspector, and only glibc has malloc_trim. Memory then goes back at its own pace.
    await returnMemory().catch(() => undefined);
    level = process.memoryUsage.rss();
  };
  setInterval(() => void check(), CHECK_MS).unref();
}
