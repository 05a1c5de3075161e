import { spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { createGunzip, createGzip, type Gunzip, type Gzip } from 'node:zlib';
import { reasonOf, TapeError, usageError } from '../shared/system/errors.js';
import { findProgram } from '../shared/system/programs.js';
import { KIB } from '../shared/text/sizes.js';
import { hasGoodChecksum } from './tar/block.js';
import { readToEnd, type ByteSink, type ByteSource } from './tar/bytes.js';
import { skippableFrame, ZstdFrames } from './zstd-frames.js';

const MAGIC = { gzip: '1f8b', bzip2: '425a68', xz: 'fd377a585a00', zstd: '28b52ffd' };

/** A `program` is a shell command that compresses, and that decompresses when given `-d`. */
export type Compression = keyof typeof MAGIC | { program: string };

export function detectCompression(firstBlock: Buffer): keyof typeof MAGIC | undefined {
  if (hasGoodChecksum(firstBlock)) return undefined;
  const start = firstBlock.toString('hex', 0, 6);
  return (Object.keys(MAGIC) as (keyof typeof MAGIC)[]).find((name) => start.startsWith(MAGIC[name]));
}

/** Called before a device is opened, so that a missing program costs no archive. */
export function checkCompression(compression: Compression): void {
  const isValid = typeof compression === 'string' ? Object.hasOwn(MAGIC, compression) : compression?.program?.trim();
  if (!isValid) {
    throw usageError(`compression is one of ${Object.keys(MAGIC).join(', ')}, or a program`);
  }
  const program =
    typeof compression === 'string' ? compression : /^\s*([\w./+-]+)(?:\s|$)/.exec(compression.program)?.[1];
  if (compression !== 'gzip' && program && !findProgram(program)) {
    throw new TapeError('ERR_COMPRESSION', `the program ${program} was not found; install it`);
  }
}

interface Filter {
  input: Writable;
  output: Readable;
  /** Why it failed, once it has ended. */
  failure: Promise<string | undefined>;
  kill(): void;
}

function zlibFilter(zlib: Gzip | Gunzip): Filter {
  const failure = new Promise<string | undefined>((resolve) =>
    zlib
      .on('error', (error) => resolve(`gzip: ${error.message}`))
      .on('end', resolve)
      .on('close', resolve),
  );
  return { input: zlib, output: zlib, failure, kill: () => zlib.destroy() };
}

function startFilter(compression: Compression, direction: 'compress' | 'decompress'): Filter {
  checkCompression(compression);
  const decompress = direction === 'decompress';
  if (compression === 'gzip') {
    const options = { chunkSize: 256 * KIB };
    return zlibFilter(decompress ? createGunzip(options) : createGzip(options));
  }
  const command = typeof compression === 'string' ? compression : compression.program;
  const child = spawn('/bin/sh', ['-c', decompress ? `${command} -d` : command]);
  let said = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    said = (said + text).slice(-300);
  });
  child.stdin.on('error', () => undefined);
  const failure = new Promise<string | undefined>((resolve) => {
    child.on('error', (error) => resolve(`${command}: ${reasonOf(error)}`));
    child.on('close', (status, signal) =>
      resolve(
        status === 0 ? undefined : `${command} ended with ${status ?? signal}: ${said.replace(/\s+/g, ' ').trim()}`,
      ),
    );
  });
  const kill = (): void => {
    child.kill();
    for (const pipe of [child.stdin, child.stdout, child.stderr]) pipe.destroy();
  };
  return { input: child.stdin, output: child.stdout, failure, kill };
}

/** False if the filter has stopped taking input. */
function feed({ input }: Filter, bytes: Buffer): Promise<boolean> {
  return new Promise((resolve) => {
    const closed = (): void => resolve(false);
    input.once('close', closed).write(bytes, (error) => {
      input.off('close', closed);
      resolve(!error);
    });
  });
}

/** With `padTo`, the output is filled up to a multiple of it, in a way that the decompressor accepts. */
export function compressingSink(sink: ByteSink, compression: Compression, padTo: number | undefined): ByteSink {
  const filter = startFilter(compression, 'compress');
  let written = 0;
  let isZstd = false;
  const pump = (async (): Promise<void> => {
    for await (const chunk of filter.output as AsyncIterable<Buffer>) {
      if (written === 0) isZstd = detectCompression(chunk) === 'zstd';
      written += chunk.length;
      await sink.write(chunk);
    }
  })();
  pump.catch(() => filter.kill());
  const checkEnd = async ({ tookAll }: { tookAll: boolean }): Promise<void> => {
    await pump;
    const shortfall = tookAll && written > 0 ? undefined : 'the program did not take the whole archive';
    const failure = (await filter.failure) ?? shortfall;
    if (failure) throw new TapeError('ERR_COMPRESSION', `compression failed (${failure}); this archive is not usable`);
  };
  const pad = async (unit: number): Promise<void> => {
    const gap = (unit - (written % unit)) % unit;
    if (gap > 0) await sink.write(isZstd ? skippableFrame(gap, unit) : Buffer.alloc(gap));
  };
  return {
    async write(bytes) {
      const taken = await feed(filter, bytes);
      if (!taken) await checkEnd({ tookAll: false });
    },
    async finish() {
      filter.input.end();
      await checkEnd({ tookAll: true });
      if (padTo) await pad(padTo);
      await sink.finish();
    },
    async abandon() {
      filter.kill();
      await pump.catch(() => undefined);
      await sink.abandon();
    },
  };
}

export function decompressingSource(source: ByteSource, compression: Compression): ByteSource {
  const filter = startFilter(compression, 'decompress');
  const chunks = filter.output[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  let stopped = false;
  const pump = (async (): Promise<void> => {
    let frames: ZstdFrames | undefined;
    let taking = true;
    for (let first = true; !stopped; first = false) {
      const chunk = await source.read();
      if (chunk.length === 0) return;
      if (first && detectCompression(chunk) === 'zstd') frames = new ZstdFrames();
      // What is left after the compressed stream is still read, so that the head ends behind the filemark.
      taking &&= await feed(filter, frames?.withoutPadding(chunk) ?? chunk);
    }
  })().finally(() => filter.input.end());
  pump.catch(() => undefined);
  const read = async (): Promise<Buffer> => {
    const { value } = await chunks.next().catch(() => ({ value: undefined }));
    if (value) return value;
    const failure = await filter.failure;
    stopped = failure !== undefined;
    await pump;
    if (failure) {
      throw new TapeError(
        'ERR_COMPRESSION',
        `the compressed archive is damaged or cut short (${failure}); try another copy`,
      );
    }
    return Buffer.alloc(0);
  };
  const close = (): Promise<void> => {
    stopped = true;
    filter.kill();
    return source.close();
  };
  // The checksum of the whole stream comes last.
  return { read, close, finish: () => readToEnd({ read }).finally(close) };
}
