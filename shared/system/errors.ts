import { getSystemErrorMap } from 'node:util';

interface ErrorContext {
  operation?: string | undefined;
  address?: string | undefined;
  cause?: unknown;
}

/** Somebody may have typed KEY:SECRET@ before a bucket's name, and a secret may contain slashes. */
function withoutKeys(address: string | undefined): string | undefined {
  return address?.replace(/^(s3:\/\/)[^/]*:.*@/is, '$1');
}

/** Every failure that Tapewire reports. `code` is an errno name such as `ENOSPC`, or an `ERR_` name of our own. */
export class TapeError extends Error {
  override readonly name = 'TapeError';
  readonly code: string;
  /** The cause and the next step, without the address and the operation. */
  readonly reason: string;
  readonly operation: string | undefined;
  readonly address: string | undefined;

  constructor(code: string, reason: string, { operation, address, cause }: ErrorContext = {}) {
    const message = [withoutKeys(address), operation && `${operation} failed`, reason].filter(Boolean).join(': ');
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.reason = reason;
    this.operation = operation;
    this.address = withoutKeys(address);
  }
}

export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(codeOf(error) ?? '');
}

let errorMap: ReturnType<typeof getSystemErrorMap> | undefined;

/** Returns the name and the words for an errno, which Node counts below zero. */
export function systemErrorOf(errno: number): [code: string, reason: string] | undefined {
  errorMap ??= getSystemErrorMap();
  const known = errorMap.get(errno);
  // Node's words for it add "on socket", although file systems and drives give it too.
  return known?.[0] === 'ENOTSUP' ? ['ENOTSUP', 'operation not supported'] : known;
}

/** The cause in words, without the system call and the path that Node adds to its messages. */
export function reasonOf(error: unknown): string {
  if (error instanceof TapeError) return error.reason;
  const errno = (error as { errno?: unknown } | null | undefined)?.errno;
  const known = typeof errno === 'number' ? systemErrorOf(errno) : undefined;
  return known?.[1] ?? (error instanceof Error ? error.message : String(error));
}

export function describeError(error: unknown): string {
  if (error instanceof TapeError) return error.message;
  const { path } = error as { path?: string };
  return path ? `${path}: ${reasonOf(error)}` : reasonOf(error);
}

/** Wraps anything thrown. Context that the error already has is kept, as it is the more exact. */
export function toTapeError(error: unknown, context: ErrorContext = {}): TapeError {
  if (!(error instanceof TapeError)) {
    return new TapeError(codeOf(error) ?? 'EIO', reasonOf(error), { ...context, cause: error });
  }
  const operation = error.operation ?? context.operation;
  const address = error.address ?? context.address;
  if (operation === error.operation && address === error.address) return error;
  return new TapeError(error.code, error.reason, { operation, address, cause: error.cause });
}

export function usageError(reason: string): TapeError {
  return new TapeError('ERR_USAGE', reason);
}

export function abortError(signal?: AbortSignal): TapeError {
  return new TapeError('ABORT_ERR', 'the operation was cancelled', { cause: signal?.reason });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

/** Runs `action`, and returns undefined in place of the listed errors. */
export function ignoring<T>(codes: string[], action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (hasCode(error, ...codes)) return undefined;
    throw error;
  }
}

/** Runs `action`, and returns undefined in place of any error. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Runs every step in order, also after one has failed. The first failure is the one to report. */
export async function finishAll(...steps: (() => Promise<void>)[]): Promise<void> {
  const failures: unknown[] = [];
  for (const step of steps) await step().catch((error: unknown) => failures.push(error));
  if (failures.length > 0) throw failures[0];
}

/** A handler for a promise's `catch`, which ignores the listed errors. */
export const orUndefinedOn =
  (...codes: string[]) =>
  (error: unknown): undefined => {
    if (!hasCode(error, ...codes)) throw error;
  };
