import { openSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { ReadStream } from 'node:tty';
import { throwIfAborted } from '../shared/system/errors.js';
import { printable } from '../shared/text/quoting.js';

interface AskOptions {
  signal?: AbortSignal | undefined;
  stdinIsFree?: boolean;
}

let lines: AsyncIterator<string, undefined> | undefined;
let input: NodeJS.ReadableStream & { ref?(): unknown; unref?(): unknown };

/**
 * Asks on stderr and reads a line from standard input, or from /dev/tty if standard input carries data.
 * Returns undefined at the end of the input.
 */
export async function ask(question: string, options: AskOptions): Promise<string | undefined> {
  return (await askForLine(question, options))?.trim();
}

/** Like `ask`, but a terminal does not show what is typed, and spaces are kept. */
export async function askSecret(question: string, signal?: AbortSignal): Promise<string | undefined> {
  if (!process.stdin.isTTY) return askForLine(question, { signal });
  const hidden = new Writable({ write: (_bytes, _encoding, done) => done() });
  const typing = createInterface({ input: process.stdin, output: hidden, terminal: true, historySize: 0, signal });
  // The terminal is raw, so Ctrl-C comes as a character. It must end the job, and not pass for a missing answer.
  typing.on('SIGINT', () => process.kill(process.pid, 'SIGINT'));
  process.stderr.write(printable(question));
  const { value } = (await typing[Symbol.asyncIterator]().next()) as IteratorResult<string, undefined>;
  typing.close();
  process.stderr.write('\n');
  throwIfAborted(signal);
  return value;
}

async function askForLine(question: string, { signal, stdinIsFree = true }: AskOptions): Promise<string | undefined> {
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
  return value;
}
