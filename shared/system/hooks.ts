// Runs the shell commands that users give.
import { spawn, type ChildProcess } from 'node:child_process';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { TapeError } from './errors.js';

export function environmentWith(variables: Record<string, string | number>): NodeJS.ProcessEnv {
  const texts = Object.entries(variables).map(([name, value]): [string, string] => [name, String(value)]);
  return { ...process.env, ...Object.fromEntries(texts) };
}

/** The child's exit status, or else the signal or the error that has ended it. */
export function endingOf(child: ChildProcess): Promise<number | string> {
  return new Promise((resolve) =>
    child.on('error', ({ message }) => resolve(message)).on('exit', (code, killer) => resolve(code ?? String(killer))),
  );
}

/**
 * Runs a user's shell command.
 * Values reach it as variables, never as part of the line. Returns the first line that it writes to descriptor 3.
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
  // Something that it has left running may keep the descriptor open.
  const timer = setTimeout(() => child.stdio[3]?.destroy(), 1000);
  const said = await reply.finally(() => clearTimeout(timer));
  const [firstLine = ''] = said.split('\n');
  if (status === 0) return firstLine.trim();
  throw new TapeError('ERR_HOOK', `the command "${command}" ended with ${status}; see what it printed`);
}
