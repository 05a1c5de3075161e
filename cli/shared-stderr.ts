import { writeSync } from 'node:fs';
import { Writable } from 'node:stream';
import { isatty } from 'node:tty';

/**
 * Protects a stderr that a stock program shares. Node looks at `process.stderr` whenever a socket closes, and
 * that first look makes a pipe non-blocking for all who share it. The program would then lose lines to a slow reader.
 */
export function keepStderrBlocking(): void {
  // Node opens a terminal anew, and so changes nothing for others.
  if (isatty(2)) return;
  const plain = new Writable({
    write(chunk: Buffer, _encoding, done) {
      try {
        writeSync(2, chunk);
      } catch {
        // Nobody reads stderr. The exit status still shows the failure.
      }
      done();
    },
  });
  Object.defineProperty(process, 'stderr', { value: plain });
}
