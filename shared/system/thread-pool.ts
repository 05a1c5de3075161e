import { access } from 'node:fs';

/** Enough threads for the calls that wait for a slow tree, and some for the archive. Node's default is 4. */
const THREADS = 36;

/** Sets the size of Node's thread pool. Our programs call this before the pool's first use, which fixes the size. */
export function widenThreadPool(): void {
  if (process.env.UV_THREADPOOL_SIZE !== undefined) return;
  process.env.UV_THREADPOOL_SIZE = String(THREADS);
  // With the pool started, the programs that we run need not inherit the setting.
  access('/', () => undefined);
  delete process.env.UV_THREADPOOL_SIZE;
}
