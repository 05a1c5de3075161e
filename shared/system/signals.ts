export type Work<T> = (signal: AbortSignal) => Promise<T>;

/** Runs `work` with a signal that fires with any of `signals`, and then detaches from them. */
export async function withEitherSignal<T>(signals: (AbortSignal | undefined)[], work: Work<T>): Promise<T> {
  const either = new AbortController();
  const abort = (): void => either.abort();
  for (const signal of signals) {
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
  }
  try {
    return await work(either.signal);
  } finally {
    for (const signal of signals) signal?.removeEventListener('abort', abort);
  }
}
