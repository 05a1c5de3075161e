// Runs the shell commands that users give.
import { spawn, type ChildProcess } from 'node:child_process';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { TapeError } from './errors.js';
import { withExactEnvironment } from './exact-environment.js';
import { refusal, type Refusal } from './result.js';

export function environmentWith(variables: Record<string, string | number>): NodeJS.ProcessEnv {
  const texts = Object.entries(variables).map(([name, value]): [string, string] => [name, String(value)]);
  return { ...process.env, ...Object.fromEntries(texts) };
}

/** Resolves when the child has ended. Unless its status is 0, the reason names the status, the signal or the error. */
export function failureOf(child: ChildProcess): Promise<Refusal | undefined> {
  return new Promise((resolve) =>
    child
      .on('error', ({ message }) => resolve(refusal(`ended with ${message}`)))
      .on('exit', (code, killer) => resolve(code === 0 ? undefined : refusal(`ended with ${code ?? killer}`))),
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
  const child = spawn(...withExactEnvironment('/bin/sh', ['-c', command], env), {
    env,
    stdio: ['inherit', 'inherit', 'inherit', 'pipe'],
    signal,
  });
  const reply = text(child.stdio[3] as Readable).catch(() => '');
  const failure = await failureOf(child);
  // Something that it has left running may keep the descriptor open.
  const timer = setTimeout(() => child.stdio[3]?.destroy(), 1000);
  const said = await reply.finally(() => clearTimeout(timer));
  const [firstLine = ''] = said.split('\n');
  if (!failure) return firstLine.trim();
  throw new TapeError('ERR_HOOK', `the command "${command}" ${failure.reason}; see what it printed`);
}
