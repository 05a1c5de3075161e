import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import type * as Koffi from 'koffi';
import { encodeName } from '../text/names.js';
import { TapeError } from './errors.js';

type CFunction = (...parameters: unknown[]) => number;

let loaded: { koffi: typeof Koffi; libc: ReturnType<typeof Koffi.load> } | undefined;

/** Loaded on first use, so that plain files cost nothing and work without it. */
function native(): NonNullable<typeof loaded> {
  try {
    if (loaded) return loaded;
    const koffi = createRequire(import.meta.url)('koffi') as typeof Koffi;
    // The C library is already part of this process, whatever its file name.
    return (loaded = { koffi, libc: koffi.load(null) });
  } catch (cause) {
    throw new TapeError('ENOSYS', 'the koffi package did not load; install Tapewire again, without --omit=optional', {
      cause,
    });
  }
}

export function addressOf(bytes: Uint8Array): bigint {
  return native().koffi.address(bytes);
}

export function cString(text: string): Buffer {
  return encodeName(`${text}\0`);
}

/** Binds getpwnam or one of its three kin, whose results all begin with a name, a password and an id. */
export function accountLookup(prototype: string): (key: unknown) => { name: string; id: number } | undefined {
  let bound: ((key: unknown) => unknown) | undefined;
  return (key) => {
    const { koffi, libc } = native();
    const entry = (bound ??= libc.func(prototype) as (key: unknown) => unknown)(key);
    if (!entry) return undefined;
    return {
      name: koffi.decode(entry, 'char *') as string,
      id: koffi.decode(entry, 2 * koffi.sizeof('void *'), 'uint32') as number,
    };
  };
}

function errnoError(errno: number): TapeError {
  const [code, reason] = getSystemErrorMap().get(-errno) ?? [];
  const name = Object.entries(constants.errno).find(([, number]) => number === errno)?.[0];
  const linuxOnly = errno === 123 ? 'ENOMEDIUM' : 'EIO';
  return new TapeError(code ?? name ?? linuxOnly, reason ?? name ?? `system error ${errno}`);
}

/** Binds a C function that returns -1 on failure, as one that throws. It blocks the calling thread. */
export function systemCall(prototype: string): CFunction {
  let bound: CFunction | undefined;
  return (...parameters) => {
    bound ??= native().libc.func(prototype) as CFunction;
    const result = bound(...parameters);
    if (result === -1) throw errnoError(native().koffi.errno());
    return result;
  };
}
