import type { Readable, Writable } from 'node:stream';
import { totalBytes } from '../system/buffers.js';
import { noteShortLived } from '../system/young-garbage.js';

export interface Receiver {
  data(chunk: Buffer): void;
  /** The peer sends no more, but may still be listening. */
  end(): void;
  /** Nothing passes either way any more. */
  broken(error: Error): void;
}

/** A byte stream in each direction: all that a transport provides. */
export interface Link {
  start(receiver: Receiver): void;
  pause(): void;
  /** No data is delivered before this call has returned. */
  resume(): void;
  /** The parts must not change afterwards. A promise asks the caller to wait before it sends more; it never rejects. */
  send(parts: Uint8Array[]): Promise<void> | undefined;
  /** Returns a buffer from the link's pool, which is the caller's until any part of it is sent. One at a time. */
  allocate?(bytes: number): Buffer;
  /** Call when no chunk received so far is in use any more, so that its memory may be reused. */
  releaseChunks?(): void;
  /** Sends what is queued, then ends. */
  end(): void;
  destroy(): void;
}

/** `gathers` says that `output` sends corked writes as one, as a socket does; elsewhere they are joined first. */
export function streamLink(input: Readable, output: Writable, { gathers = false } = {}): Link {
  let drained: Promise<void> | undefined;
  let wake = (): void => undefined;
  let failure: Error | undefined;
  const release = (): void => {
    drained = undefined;
    wake();
  };
  const noteFailure = (error: Error): void => {
    failure ??= error;
  };
  for (const stream of [input, output]) stream.on('error', noteFailure);
  output.on('drain', release).on('close', release).on('error', release);

  return {
    start(receiver) {
      const broken = (): void => receiver.broken(failure ?? new Error('the connection was closed'));
      input.on('data', (chunk: Buffer) => receiver.data(chunk)).on('end', () => receiver.end());
      input.on('error', broken).on('close', () => {
        if (!input.readableEnded || (input as unknown) === output) broken();
      });
      output.on('error', broken);
      if (input.destroyed) broken();
      input.resume();
    },
    pause: () => void input.pause(),
    resume: () => void input.resume(),
    send(parts) {
      if (failure || !output.writable) return undefined;
      if (gathers || parts.length === 1) {
        output.cork();
        for (const part of parts) output.write(part);
        output.uncork();
      } else {
        const length = totalBytes(parts);
        noteShortLived(length);
        output.write(Buffer.concat(parts, length));
      }
      if (!output.writableNeedDrain || output.writableLength === 0) return undefined;
      drained ??= new Promise((resolve) => {
        wake = resolve;
      });
      return drained;
    },
    end: () => void output.end(),
    destroy() {
      input.destroy();
      output.destroy();
      release();
    },
  };
}
