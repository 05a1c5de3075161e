import { openSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { ReadStream } from 'node:tty';
import { printable } from '../shared/text/quoting.js';

let lines: AsyncIterator<string, undefined> | undefined;
let input: NodeJS.ReadableStream & { ref?(): unknown; unref?(): unknown };

/**
 * Asks on stderr and reads a line from standard input, or from /dev/tty if standard input carries data.
 * Returns undefined at the end of the input.
 */
export async function ask(
  question: string,
  { signal, stdinIsFree = true }: { signal?: AbortSignal | undefined; stdinIsFree?: boolean },
): Promise<string | undefined> {
  try {
    input ??= stdinIsFree ? process.stdin : new ReadStream(openSync('/dev/tty', 'r'));
  } catch {
    return undefined;
  }
  lines ??= createInterface({ input, terminal: false, signal })[Symbol.asyncIterator]() as AsyncIterator<
    string,
    undefined
  >;
  process.stderr.write(printable(question));
  input.ref?.();
  const { value } = await lines.next();
  input.unref?.();
  if (value === undefined || !process.stdin.isTTY) process.stderr.write('\n');
  return value?.trim();
}
