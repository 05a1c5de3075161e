import { createRequire } from 'node:module';
import { constants } from 'node:os';
import type * as Koffi from 'koffi';

import { systemErrorOf, TapeError } from './errors.js';

type CFunction = (...parameters: unknown[]) => number;

interface Native {
  koffi: typeof Koffi;
  libc: ReturnType<typeof Koffi.load>;
}

let loaded: Native | undefined;

/** Loads koffi on first use, so that plain files cost nothing and work without it. */
export function native(): Native {
  if (loaded) return loaded;
  try {
    const koffi = createRequire(import.meta.url)('koffi') as typeof Koffi;
    // The C library is already part of this process, whatever its file name.
    loaded = { koffi, libc: koffi.load(null) };
    return loaded;
  } catch (cause) {
    throw new TapeError('ENOSYS', 'the koffi package did not load; install Tapewire again, without --omit=optional', {
      cause,
    });
  }
}

function errnoError(errno: number): TapeError {
  const [code, reason] = systemErrorOf(-errno) ?? [];
  const name = Object.entries(constants.errno).find(([, number]) => number === errno)?.[0];
  const linuxOnly = errno === 123 ? 'ENOMEDIUM' : 'EIO';
  return new TapeError(code ?? name ?? linuxOnly, reason ?? name ?? `system error ${errno}`);
}

/** Binds a C function to run on Node's thread pool. With `quiet`, a failure returns -1, which costs far less. */
export function systemCallOnThread(
  prototype: string,
  { quiet = false } = {},
): (...parameters: unknown[]) => Promise<number> {
  let bound: ReturnType<Native['libc']['func']> | undefined;
  return (...parameters) =>
    new Promise((resolve, reject) => {
      bound ??= native().libc.func(prototype);
      bound.async(...parameters, (error: Error | null, result: number) => {
        // The thread has used their memory until now, so they must not be collected sooner.
        parameters.length = 0;
        if (error || (result === -1 && !quiet)) reject(error ?? errnoError(native().koffi.errno()));
        else resolve(result);
      });
    });
}

/** Binds a C function that returns -1 on failure, so that it throws instead. A call blocks the calling thread. */
export function systemCall(prototype: string): CFunction {
  let bound: CFunction | undefined;
  return (...parameters) => {
    bound ??= native().libc.func(prototype) as CFunction;
    const result = bound(...parameters);
    if (result === -1) throw errnoError(native().koffi.errno());
    return result;
  };
}
