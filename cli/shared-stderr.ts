import { writeSync } from 'node:fs';
import { Writable } from 'node:stream';
import { isatty } from 'node:tty';

/**
 * For a process whose stderr is also a stock program's. Node looks at `process.stderr` whenever a socket closes, and
 * that first look makes a pipe non-blocking for all who hold it. The program would then lose lines to a slow reader.
 */
export function keepStderrBlocking(): void {
  // Node opens a terminal anew, and so changes nothing for others.
  if (isatty(2)) return;
  const plain = new Writable({
    write(chunk: Buffer, _encoding, done) {
      try {
        writeSync(2, chunk);
      } catch {
        // Nobody is listening. The exit status still tells.
      }
      done();
    },
  });
  Object.defineProperty(process, 'stderr', { value: plain });
}
