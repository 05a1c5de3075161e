// The system's libzstd. Its work is done on libuv's threads, off the event loop.
import { promisify } from 'node:util';
import { TapeError } from './errors.js';
import { native } from './libc.js';

/** On blocks of 1 MiB it is nearly as fast as level 1, and shrinks them as much as that shrinks a stream. */
export const FAST_LEVEL = 2;

const LEVEL_PARAMETER = 100;
const CHECKSUM_PARAMETER = 201;

type Context = unknown;
/** Both functions return a length, or the negative number of an error. */
type Compress = (context: Context, to: Uint8Array, room: number, from: Uint8Array, length: number) => Promise<number>;
type Decompress = (to: Uint8Array, room: number, from: Uint8Array, length: number) => Promise<number>;

interface Library {
  createContext(): Context;
  setParameter(context: Context, parameter: number, value: number): void;
  compress: Compress;
  decompress: Decompress;
}

let library: Library | undefined;
/** A context serves one call at a time, and keeps its memory for the next. */
const idleContexts: Context[] = [];

function load(): Library {
  if (library) return library;
  const zstd = native().koffi.load('libzstd.so.1');
  library = {
    createContext: zstd.func('void *ZSTD_createCCtx()'),
    setParameter: zstd.func('size_t ZSTD_CCtx_setParameter(void *, int, int)'),
    compress: promisify(
      zstd.func('intptr_t ZSTD_compress2(void *, void *, size_t, const void *, size_t)').async,
    ) as Compress,
    decompress: promisify(
      zstd.func('intptr_t ZSTD_decompress(void *, size_t, const void *, size_t)').async,
    ) as Decompress,
  };
  return library;
}

export function hasZstd(): boolean {
  try {
    load();
    return true;
  } catch {
    return false;
  }
}

/** Makes one zstd frame with a checksum, in `target`. Returns undefined if it does not fit there. */
export async function compressInto(target: Buffer, plain: Uint8Array, level: number): Promise<Buffer | undefined> {
  const zstd = load();
  const context = idleContexts.pop() ?? zstd.createContext();
  zstd.setParameter(context, LEVEL_PARAMETER, level);
  zstd.setParameter(context, CHECKSUM_PARAMETER, 1);
  const length = await zstd.compress(context, target, target.length, plain, plain.length);
  idleContexts.push(context);
  return length > 0 ? target.subarray(0, length) : undefined;
}

/** Throws unless the frame is whole, its checksum is right, and it contains just `plainLength` bytes. */
export async function decompress(frame: Uint8Array, plainLength: number): Promise<Buffer> {
  const plain = Buffer.allocUnsafe(plainLength);
  const length = await load().decompress(plain, plainLength, frame, frame.length);
  if (length !== plainLength) throw new TapeError('EIO', 'compressed data is damaged');
  return plain;
}
