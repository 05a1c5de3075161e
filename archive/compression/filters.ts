// What an archive's bytes are passed through: zlib, or another program.
import { spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { createGzip } from 'node:zlib';
import { reasonOf } from '../../shared/system/errors.js';
import { withExactEnvironment } from '../../shared/system/exact-environment.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { KIB } from '../../shared/text/sizes.js';
import type { Compression } from './kinds.js';

export const ZLIB_OPTIONS = { chunkSize: 256 * KIB };

interface Filter {
  input: Writable;
  output: Readable;
  /** Resolves when the filter has ended: to the reason, if it failed. */
  failure: Promise<Refusal | undefined>;
  kill(): void;
}

export function gzipFilter(): Filter {
  const zlib = createGzip(ZLIB_OPTIONS);
  const failure = new Promise<Refusal | undefined>((resolve) =>
    zlib
      .on('error', (error) => resolve(refusal(`gzip: ${error.message}`)))
      .on('end', resolve)
      .on('close', resolve),
  );
  return { input: zlib, output: zlib, failure, kill: () => zlib.destroy() };
}

/** The signal kills the program, which may run for a long time without reading or writing a byte. */
export function programFilter(command: string, compression: Compression, signal: AbortSignal | undefined): Filter {
  const { sharesStderr = false, withoutTerminal = false } = typeof compression === 'object' ? compression : {};
  const child = spawn(...withExactEnvironment('/bin/sh', ['-c', command]), {
    stdio: ['pipe', 'pipe', sharesStderr ? 'inherit' : 'pipe'],
    detached: withoutTerminal,
  });
  const input = child.stdin as Writable;
  const output = child.stdout as Readable;
  let stderr = '';
  child.stderr?.setEncoding('utf8').on('data', (text: string) => {
    stderr = (stderr + text).slice(-300);
  });
  input.on('error', () => undefined);
  const kill = (): void => {
    child.kill();
    for (const pipe of [input, output, child.stderr]) pipe?.destroy();
  };
  signal?.addEventListener('abort', kill);
  const failure = new Promise<Refusal | undefined>((resolve) => {
    child.on('error', (error) => resolve(refusal(`${command}: ${reasonOf(error)}`)));
    child.on('close', (status, killer) => {
      signal?.removeEventListener('abort', kill);
      const words = stderr.replace(/\s+/g, ' ').trim();
      const ending = `${command} ended with ${status ?? killer}`;
      resolve(status === 0 ? undefined : refusal([ending, words].filter(Boolean).join(': ')));
    });
  });
  return { input, output, failure, kill };
}

/** Writes to the stream. Resolves to false if it has stopped taking input. */
export function feed(input: Writable, bytes: Buffer): Promise<boolean> {
  return new Promise((resolve) => {
    const closed = (): void => resolve(false);
    input.once('close', closed).write(bytes, (error) => {
      input.off('close', closed);
      resolve(!error);
    });
  });
}
