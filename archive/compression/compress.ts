import { TapeError, throwIfAborted } from '../../shared/system/errors.js';
import type { ByteSink } from '../tar/bytes.js';
import { feed, gzipFilter, programFilter } from './filters.js';
import { compressorFor, detectCompression, type Compression } from './kinds.js';
import { RoundTrip } from './round-trip.js';
import { skippableFrame } from './zstd-frames.js';

interface CompressOptions {
  /** The output is filled up to a multiple of this, in a way that the decompressor accepts. */
  padTo: number | undefined;
  signal: AbortSignal | undefined;
  /** Checks that the output decompresses to the input. */
  verify: boolean | undefined;
}

export function compressingSink(sink: ByteSink, compression: Compression, options: CompressOptions): ByteSink {
  const { padTo, signal } = options;
  // compress ends with status 2 when its output is no smaller than its input, unless it is forced.
  const command = (): string => (compression === 'compress' ? 'compress -f' : compressorFor(compression));
  const filter = compression === 'gzip' ? gzipFilter() : programFilter(command(), compression, signal);
  const roundTrip = options.verify ? new RoundTrip(compression, signal) : undefined;
  let written = 0;
  let isZstd = false;
  const pump = (async (): Promise<void> => {
    for await (const chunk of filter.output as AsyncIterable<Buffer>) {
      if (written === 0) isZstd = detectCompression(chunk) === 'zstd';
      written += chunk.length;
      await sink.write(chunk);
      await roundTrip?.noteOutput(chunk);
    }
  })();
  pump.catch(() => filter.kill());
  const checkEnd = async ({ tookAll }: { tookAll: boolean }): Promise<void> => {
    await pump.finally(() => throwIfAborted(signal));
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
      throwIfAborted(signal);
      roundTrip?.noteInput(bytes);
      const taken = await feed(filter.input, bytes);
      if (!taken) await checkEnd({ tookAll: false });
    },
    async finish() {
      filter.input.end();
      await checkEnd({ tookAll: true });
      await roundTrip?.check();
      if (padTo) await pad(padTo);
      await sink.finish();
    },
    async abandon() {
      filter.kill();
      roundTrip?.stop();
      await pump.catch(() => undefined);
      await sink.abandon();
    },
  };
}
