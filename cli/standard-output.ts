import { createWriteStream, fdatasyncSync, fstatSync } from 'node:fs';
import type { Writable } from 'node:stream';

/**
 * Gives standard output to work that sends data there. When it is a file, Node's own stream would take a write that
 * a full disk cut short for a whole one, and would never sync.
 */
export async function withStandardOutput<T>(work: (output: Writable) => Promise<T>): Promise<T> {
  if (!fstatSync(1).isFile()) return work(process.stdout);
  const output = createWriteStream('', { fd: 1, autoClose: false }).on('error', () => undefined);
  try {
    return await work(output);
  } finally {
    if (output.bytesWritten > 0) fdatasyncSync(1);
  }
}
