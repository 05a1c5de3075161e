import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { KIB } from './sizes.js';

const LEAST_BYTES = 16 * KIB;
const [FREED_TOGETHER, MAX_NOTED] = [8, 64];

let closedPort: MessagePort | undefined;

/**
 * Frees a socket's chunks as soon as they are done with. An accepted socket reads into a new buffer every time, and
 * left to the collector those cost it a full collection for every few dozen megabytes.
 */
export class SpentChunks {
  private noted: ArrayBuffer[] = [];

  note({ length, buffer }: Buffer): void {
    const isItsOwn = length === buffer.byteLength;
    if (isItsOwn && length >= LEAST_BYTES && this.noted.length < MAX_NOTED) this.noted.push(buffer as ArrayBuffer);
  }

  /** Says that no chunk noted so far is in use any more. */
  recycle(): void {
    if (this.noted.length < FREED_TOGETHER) return;
    // Node 20 has no ArrayBuffer.transfer. A buffer that is sent to nobody is freed just the same.
    if (!closedPort) (closedPort = new MessageChannel().port1).close();
    closedPort.postMessage(null, this.noted.splice(0));
  }
}
