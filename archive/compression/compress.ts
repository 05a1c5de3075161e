import { TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { BLOCK } from '../tar/block.js';
import { ByteInput, type ByteSink } from '../tar/bytes.js';
import { feed, gzipFilter, programFilter } from './filters.js';
import { compressorFor, type Compression } from './kinds.js';
import { Padding, type MediumEnd } from './padding.js';
import { RoundTrip } from './round-trip.js';

interface CompressOptions {
  mediumEnd: MediumEnd;
  recordSize: number;
  signal: AbortSignal | undefined;
  /** Checks that the output decompresses to the input. */
  verify: boolean | undefined;
}

export function compressingSink(sink: ByteSink, compression: Compression, options: CompressOptions): ByteSink {
  const { mediumEnd, recordSize, signal } = options;
  // compress ends with status 2 when its output is no smaller than its input, unless it is forced.
  const command = (): string => (compression === 'compress' ? 'compress -f' : compressorFor(compression));
  const filter = compression === 'gzip' ? gzipFilter() : programFilter(command(), compression, signal);
  const roundTrip = options.verify ? new RoundTrip(compression, signal) : undefined;
  const padding = new Padding(compression, mediumEnd, recordSize);
  const chunks = filter.output[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  const output = new ByteInput({ read: async () => (await chunks.next()).value ?? Buffer.alloc(0) });
  const pump = (async (): Promise<void> => {
    const start = await output.peek(BLOCK);
    if (start.length > 0) padding.checkStart(start);
    for (let chunk = await output.some(Infinity); chunk.length > 0; chunk = await output.some(Infinity)) {
      await sink.write(chunk);
      await roundTrip?.noteOutput(chunk);
    }
  })();
  pump.catch(() => filter.kill());
  const checkEnd = async ({ tookAll }: { tookAll: boolean }): Promise<void> => {
    await pump.finally(() => throwIfAborted(signal));
    const shortfall = tookAll && output.offset > 0 ? undefined : 'the program did not take the whole archive';
    const failure = (await filter.failure)?.reason ?? shortfall;
    if (failure) throw new TapeError('ERR_COMPRESSION', `compression failed (${failure}); this archive is not usable`);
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
      await sink.write(padding.behind(output.offset));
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
