import type { Link } from '../../shared/link/link.js';

function pump(from: Link, to: Link, onEnd: () => void): void {
  const data = (chunk: Buffer): void => {
    // The chunk's memory may be used again, while the other link has yet to send it.
    const drained = to.send([Buffer.from(chunk)]);
    from.releaseChunks?.();
    if (!drained) return;
    from.pause();
    void drained.then(() => from.resume());
  };
  from.start({ data, end: onEnd, broken: onEnd });
}

/** Passes bytes both ways until either link ends, and then ends both. */
export function splice(outer: Link, inner: Link, stop: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      stop.removeEventListener('abort', finish);
      for (const link of [outer, inner]) {
        link.resume();
        link.end();
      }
      resolve();
    };
    stop.addEventListener('abort', finish);
    pump(inner, outer, finish);
    pump(outer, inner, finish);
  });
}
