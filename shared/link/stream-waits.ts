// A stream may never answer, so each wait for one also ends on a signal.
import type { Writable } from 'node:stream';
import { abortError, TapeError } from '../system/errors.js';

export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(abortError(signal));
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** A stream that is destroyed in the middle of a write does not call back. */
export function writeTo(output: Writable, bytes: Uint8Array, signal: AbortSignal | undefined): Promise<void> {
  let onClose: () => void;
  const written = new Promise<void>((resolve, reject) => {
    onClose = () =>
      reject(output.errored ?? new TapeError('EPIPE', 'the stream was closed before it had taken everything'));
    output.once('close', onClose).write(bytes, (error) => (error ? reject(error) : resolve()));
  });
  return unlessAborted(written, signal).finally(() => output.off('close', onClose));
}
