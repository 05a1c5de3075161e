import { throwIfAborted } from '../../shared/system/errors.js';
import { ByteInput, readToEnd, type ByteSource } from '../tar/bytes.js';
import { cipherUnitOf, unpaddedCiphertext } from './ciphertext.js';
import { feed, programFilter } from './filters.js';
import { Frames } from './frames.js';
import { damagedStream, gunzipped } from './gunzip.js';
import { decompressorFor, detectCompression, isFramed, type Compression } from './kinds.js';

/** `read` returns the decompressed bytes, and an empty buffer at the end. */
interface Decompressor {
  read(): Promise<Buffer>;
  stop(): void;
}

const MAGIC_BYTES = 40;

/** Yields the input, without a tape's padding if the program is known to take that for damage. */
async function* withoutPadding(input: ByteInput): AsyncGenerator<Buffer, void> {
  const start = await input.peek(MAGIC_BYTES);
  const cipherUnit = cipherUnitOf(start);
  if (cipherUnit) return yield* unpaddedCiphertext(input, cipherUnit);
  const frames = isFramed(detectCompression(start)) ? new Frames() : undefined;
  for (let chunk = await input.some(Infinity); chunk.length > 0; chunk = await input.some(Infinity)) {
    yield frames?.withoutPadding(chunk) ?? chunk;
  }
  if (frames) yield frames.rest();
}

function throughZlib(input: ByteInput): Decompressor {
  const chunks = gunzipped(input);
  return {
    read: async () => (await chunks.next()).value ?? Buffer.alloc(0),
    stop: () => void chunks.return().catch(() => undefined),
  };
}

function throughProgram(input: ByteInput, compression: Compression, signal: AbortSignal | undefined): Decompressor {
  const filter = programFilter(decompressorFor(compression), compression, signal);
  const chunks = filter.output[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  let stopped = false;
  const pump = (async (): Promise<void> => {
    let taking = true;
    for await (const chunk of withoutPadding(input)) {
      // What is left after the compressed stream is still read, so that the head ends behind the filemark.
      taking &&= await feed(filter.input, chunk);
      if (stopped) return;
    }
  })().finally(() => filter.input.end());
  pump.catch(() => undefined);
  return {
    async read() {
      const { value } = await chunks.next().catch(() => ({ value: undefined }));
      if (value) return value;
      const failure = await filter.failure;
      throwIfAborted(signal);
      stopped = failure !== undefined;
      await pump;
      if (failure) throw damagedStream(failure.reason);
      return Buffer.alloc(0);
    },
    stop() {
      stopped = true;
      filter.kill();
    },
  };
}

export function decompressingSource(
  source: ByteSource,
  compression: Compression,
  signal: AbortSignal | undefined,
): ByteSource {
  const input = new ByteInput(source);
  const decompressor = compression === 'gzip' ? throughZlib(input) : throughProgram(input, compression, signal);
  const read = async (): Promise<Buffer> => {
    // A few compressed bytes may stand for terabytes.
    throwIfAborted(signal);
    return decompressor.read();
  };
  const close = (): Promise<void> => {
    decompressor.stop();
    return source.close();
  };
  // The checksum of the whole stream comes last.
  return { read, close, finish: () => readToEnd({ read }).finally(close) };
}
