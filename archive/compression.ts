import { spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { reasonOf, TapeError, usageError } from '../shared/system/errors.js';
import { findProgram } from '../shared/system/programs.js';
import { KIB } from '../shared/text/sizes.js';
import { hasGoodChecksum } from './tar/block.js';
import type { ByteSink, ByteSource } from './tar/bytes.js';
import { skippableFrame, ZstdFrames } from './zstd-frames.js';

const MAGIC = { gzip: '1f8b', bzip2: '425a68', xz: 'fd377a585a00', zstd: '28b52ffd' };

/** A `program` is a shell command that compresses, and that decompresses when given `-d`. */
export type Compression = keyof typeof MAGIC | { program: string };

export function detectCompression(firstBlock: Buffer): keyof typeof MAGIC | undefined {
  const start = firstBlock.toString('hex', 0, 6);
  return hasGoodChecksum(firstBlock)
    ? undefined
    : (Object.keys(MAGIC) as (keyof typeof MAGIC)[]).find((name) => start.startsWith(MAGIC[name]));
}

/** Called before a device is opened, so that a missing program costs no archive. */
export function checkCompression(compression: Compression): void {
  if (typeof compression === 'string' ? !Object.hasOwn(MAGIC, compression) : !compression?.program?.trim()) {
    throw usageError(`compression is one of ${Object.keys(MAGIC).join(', ')}, or a program`);
  }
  const program =
    typeof compression === 'string' ? compression : /^\s*([\w./+-]+)(?:\s|$)/.exec(compression.program)?.[1];
  if (compression !== 'gzip' && program && !findProgram(program))
    throw new TapeError('ERR_COMPRESSION', `the program ${program} was not found; install it`);
}

interface Filter {
  input: Writable;
  output: Readable;
  /** Why it failed, once it has ended. */
  failure: Promise<string | undefined>;
  kill(): void;
}

function startFilter(compression: Compression, decompress: boolean): Filter {
  checkCompression(compression);
  if (compression === 'gzip') {
    const zlib = (decompress ? createGunzip : createGzip)({ chunkSize: 256 * KIB });
    const failure = new Promise<string | undefined>((resolve) =>
      zlib
        .on('error', (error) => resolve(`gzip: ${error.message}`))
        .on('end', resolve)
        .on('close', resolve),
    );
    return { input: zlib, output: zlib, failure, kill: () => zlib.destroy() };
  }
  const command = typeof compression === 'string' ? compression : compression.program;
  const child = spawn('/bin/sh', ['-c', decompress ? `${command} -d` : command]);
  let said = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (said = (said + text).slice(-300)));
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
  const filter = startFilter(compression, false);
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
  const checkEnd = async (early: boolean): Promise<void> => {
    await pump;
    const failure =
      (await filter.failure) ?? (early || written === 0 ? 'the program did not take the whole archive' : undefined);
    if (failure) throw new TapeError('ERR_COMPRESSION', `compression failed (${failure}); this archive is not usable`);
  };
  return {
    write: async (bytes) => void ((await feed(filter, bytes)) || (await checkEnd(true))),
    async finish() {
      filter.input.end();
      await checkEnd(false);
      const gap = padTo ? (padTo - (written % padTo)) % padTo : 0;
      if (gap > 0) await sink.write(isZstd ? skippableFrame(gap, padTo!) : Buffer.alloc(gap));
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
  const filter = startFilter(compression, true);
  const chunks = filter.output[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  let stopped = false;
  const pump = (async (): Promise<void> => {
    let frames: ZstdFrames | undefined;
    let taking = true;
    for (let chunk, first = true; !stopped && (chunk = await source.read()).length > 0; first = false) {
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
    if (failure)
      throw new TapeError(
        'ERR_COMPRESSION',
        `the compressed archive is damaged or cut short (${failure}); try another copy`,
      );
    return Buffer.alloc(0);
  };
  return {
    read,
    async close(complete) {
      try {
        // The checksum of the whole stream comes last.
        while (complete && (await read()).length > 0);
      } finally {
        stopped = true;
        filter.kill();
        await source.close(false);
      }
    },
  };
}
