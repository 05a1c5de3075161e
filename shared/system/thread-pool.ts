import { access } from 'node:fs';

/** Enough for the calls that wait for a slow tree, and some over for the archive. Node's own number is 4. */
const THREADS = 36;

/** For a program of our own, before its first use of Node's pool, which is when the size is fixed. */
export function widenThreadPool(): void {
  if (process.env.UV_THREADPOOL_SIZE !== undefined) return;
  process.env.UV_THREADPOOL_SIZE = String(THREADS);
  // With the pool started, the programs that we run need not inherit the setting.
  access('/', () => undefined);
  delete process.env.UV_THREADPOOL_SIZE;
}
