import type { Link, Receiver } from './link.js';

/**
 * A link that can be started again, each receiver replacing the one before. A new receiver learns at once if the input
 * has ended or the link has broken.
 */
export class RestartableLink implements Link {
  private receiver: Receiver | undefined;
  private readonly putBack: Buffer[] = [];
  private hasEnded = false;
  private failure: Error | undefined;

  constructor(private readonly inner: Link) {}

  start(receiver: Receiver): void {
    const isFirst = this.receiver === undefined;
    this.receiver = receiver;
    if (isFirst) return this.startInner();
    for (const chunk of this.putBack.splice(0)) receiver.data(chunk);
    if (this.hasEnded) receiver.end();
    if (this.failure) receiver.broken(this.failure);
  }

  /** Keeps a chunk that has been received for the next receiver. */
  keepForNext(chunk: Buffer): void {
    if (chunk.length > 0) this.putBack.push(chunk);
  }

  discardKept(): void {
    this.putBack.length = 0;
  }

  pause(): void {
    this.inner.pause();
  }

  resume(): void {
    this.inner.resume();
  }

  send(parts: Uint8Array[]): Promise<void> | undefined {
    return this.inner.send(parts);
  }

  releaseChunks(): void {
    this.inner.releaseChunks?.();
  }

  end(): void {
    this.inner.end();
  }

  destroy(): void {
    this.inner.destroy();
  }

  private startInner(): void {
    this.inner.start({
      data: (chunk) => this.receiver?.data(chunk),
      end: () => {
        this.hasEnded = true;
        this.receiver?.end();
      },
      broken: (error) => {
        this.failure ??= error;
        this.receiver?.broken(error);
      },
    });
  }
}
