// Runs mtx, one call at a time on each changer.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { hasCode, reasonOf, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { findProgram } from '../../shared/system/programs.js';
import { retry } from '../../shared/system/retry.js';
import { describeFailure } from './mtx-output.js';

export interface MtxOptions {
  changer: string;
  timeoutSeconds: number;
  signal?: AbortSignal | undefined;
  onNotice?: ((text: string) => void) | undefined;
}

const POLL_MS = 100;
const SLOW_MS = 30_000;

/** Debian installs mtx in /usr/sbin, which is only in root's PATH. */
export function findMtx(): string {
  const program = findProgram('mtx') ?? findProgram('/usr/sbin/mtx');
  if (program) return program;
  throw new TapeError('ENOSYS', 'a changer needs the program mtx, which was not found; install the package mtx');
}

export function openChangerNode(changer: string): number {
  try {
    return openSync(changer, constants.O_RDWR | constants.O_NONBLOCK);
  } catch (error) {
    const next = 'check its name with "lsscsi -g", and that this user may read and write it';
    throw new TapeError('ENODEV', `the changer ${changer} cannot be opened: ${reasonOf(error)}; ${next}`);
  }
}

function stuck({ changer, timeoutSeconds }: MtxOptions): TapeError {
  const next = 'the robot may be stuck, so see its panel; if it is only slow, raise changer-timeout';
  return new TapeError('ETIMEDOUT', `the changer ${changer} has not finished in ${timeoutSeconds} s; ${next}`);
}

/** Keeps other Tapewire processes from moving cartridges between an inventory and the move that follows. */
export async function withChangerLocked<T>(options: MtxOptions, work: () => Promise<T>): Promise<T> {
  const fd = openChangerNode(options.changer);
  try {
    const lock = (): void => {
      if (!tryLock(fd)) throw stuck(options);
    };
    const isInTime = (waitedMs: number): boolean => waitedMs <= options.timeoutSeconds * 1000;
    await retry(
      lock,
      ({ error, waitedMs }) => (hasCode(error, 'ETIMEDOUT') && isInTime(waitedMs) ? POLL_MS : undefined),
      options.signal,
    );
    return await work();
  } finally {
    closeSync(fd);
  }
}

/** Returns mtx's standard output. */
export async function runMtx(words: (string | number)[], options: MtxOptions): Promise<string> {
  const { changer, timeoutSeconds, onNotice } = options;
  const timeout = AbortSignal.timeout(timeoutSeconds * 1000);
  const signal = AbortSignal.any(options.signal ? [timeout, options.signal] : [timeout]);
  const child = spawn(findMtx(), ['-f', changer, ...words.map(String)], {
    stdio: ['ignore', 'pipe', 'pipe'],
    killSignal: 'SIGKILL',
    signal,
  });
  const reminder = setTimeout(() => onNotice?.(`still waiting for the changer ${changer}`), SLOW_MS);
  const outcome = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'exit')])
    .catch((error: unknown) => {
      // An mtx that hangs in the kernel outlives the kill, and must not keep us alive too.
      child.unref();
      child.stdout.destroy();
      child.stderr.destroy();
      throwIfAborted(options.signal);
      throw timeout.aborted ? stuck(options) : new TapeError('EIO', `mtx did not start: ${reasonOf(error)}`);
    })
    .finally(() => clearTimeout(reminder));
  const [output, errorOutput] = outcome;
  if (child.exitCode === 0) return output;
  throw new TapeError('EIO', `"mtx -f ${changer} ${words.join(' ')}" failed: ${describeFailure(errorOutput)}`);
}
