import { spawn, type ChildProcess } from 'node:child_process';
import { openSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { ReadStream } from 'node:tty';
import { TapeError } from '../shared/system/errors.js';
import { printable } from '../shared/text/quoting.js';

let lines: AsyncIterator<string, undefined> | undefined;
let input: NodeJS.ReadableStream & { ref?(): unknown; unref?(): unknown };

/**
 * Asks on stderr and reads a line from standard input, or from the terminal if that is in use.
 * Undefined at its end.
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

export function environmentWith(variables: Record<string, string | number>): NodeJS.ProcessEnv {
  const texts = Object.entries(variables).map(([name, value]): [string, string] => [name, String(value)]);
  return { ...process.env, ...Object.fromEntries(texts) };
}

/** The exit status, or else the signal or the error that has ended it. */
export function endingOf(child: ChildProcess): Promise<number | string> {
  return new Promise((resolve) =>
    child.on('error', ({ message }) => resolve(message)).on('exit', (code, killer) => resolve(code ?? String(killer))),
  );
}

/**
 * Runs a user's shell command.
 * Values reach it as variables, never as part of the line. Gives what it writes to descriptor 3.
 */
export async function runHook(
  command: string,
  variables: Record<string, string | number>,
  signal?: AbortSignal,
): Promise<string> {
  const env = environmentWith(variables);
  const child = spawn('/bin/sh', ['-c', command], { env, stdio: ['inherit', 'inherit', 'inherit', 'pipe'], signal });
  const reply = text(child.stdio[3] as Readable).catch(() => '');
  const status = await endingOf(child);
  // Something that it has left running may hold the descriptor open.
  const timer = setTimeout(() => child.stdio[3]?.destroy(), 1000);
  const said = await reply.finally(() => clearTimeout(timer));
  const [firstLine = ''] = said.split('\n');
  if (status === 0) return firstLine.trim();
  throw new TapeError('ERR_HOOK', `the command "${command}" ended with ${status}; see what it printed`);
}
