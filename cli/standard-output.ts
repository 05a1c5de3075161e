import { createWriteStream, fdatasyncSync, fstatSync, write } from 'node:fs';
import type { Writable } from 'node:stream';
import { FileWatch } from '../devices/file-watch.js';

type Done = (error: unknown, written?: number, bytes?: Buffer) => void;

/**
 * Runs work that sends data to standard output. When that is a file, Node's own stream would take a write that
 * a full disk cut short for a whole one, would never sync, and would not notice that the file is deleted or shortened.
 */
export async function withStandardOutput<T>(work: (output: Writable) => Promise<T>): Promise<T> {
  if (!fstatSync(1).isFile()) return work(process.stdout);
  const watch = new FileWatch('/dev/fd/1', 1);
  let size = 0;
  // Standard error may go to the same file.
  const check = (): void => watch.check(size, { mayGrow: true });
  const watchedWrite = (fd: number, bytes: Buffer, offset: number, length: number, _at: unknown, done: Done): void => {
    try {
      check();
    } catch (error) {
      return done(error);
    }
    write(fd, bytes, offset, length, null, (error, written) => {
      // The file may have been opened without truncation, so its size is a floor only as far as we have written.
      if (!error) size += written;
      done(error, written, bytes);
    });
  };
  const output = createWriteStream('', { fd: 1, autoClose: false, fs: { write: watchedWrite } });
  output.on('error', () => undefined);
  try {
    const result = await work(output);
    if (output.bytesWritten > 0) check();
    return result;
  } finally {
    if (output.bytesWritten > 0) fdatasyncSync(1);
  }
}
