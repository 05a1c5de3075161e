// The checkpoint action wait=SIGNAL.
import { EventEmitter, once } from 'node:events';
import { throwIfAborted } from '../../shared/system/errors.js';
import { HOUR } from '../../shared/text/durations.js';

/** Returns a function that waits for any of the signals. As in GNU tar, one that has come earlier counts. */
export function signalWaiter(names: readonly NodeJS.Signals[], signal: AbortSignal): () => Promise<void> {
  const pending = new Set<NodeJS.Signals>();
  const arrivals = new EventEmitter();
  for (const name of new Set(names)) {
    process.on(name, () => {
      pending.add(name);
      arrivals.emit('signal');
    });
  }
  return async () => {
    if (pending.size === 0) {
      // A signal's listener does not keep Node running.
      const keepAlive = setInterval(() => undefined, HOUR);
      await once(arrivals, 'signal', { signal })
        .catch(() => throwIfAborted(signal))
        .finally(() => clearInterval(keepAlive));
    }
    const [first] = pending;
    if (first) pending.delete(first);
  };
}
