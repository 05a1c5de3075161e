import { MessageChannel, type MessagePort } from 'node:worker_threads';
import type { Link } from '../../shared/link/link.js';
import { KIB, MIB } from '../../shared/text/sizes.js';

const LEAST_BYTES = 16 * KIB;
const FREED_TOGETHER = 512 * KIB;
const MAX_NOTED = 4 * MIB;

let closedPort: MessagePort | undefined;

/** Node 20 has no ArrayBuffer.transfer. A buffer that is sent to nobody is freed just the same. */
function free(buffers: ArrayBuffer[]): void {
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(null, buffers);
}

/**
 * Frees a link's chunks as soon as they are done with. An accepted socket reads into a new buffer every time, and
 * left to the collector those cost it a full collection for every few dozen megabytes.
 */
export function freeingSpentChunks(link: Link): Link {
  const noted: ArrayBuffer[] = [];
  let notedBytes = 0;
  const note = ({ length, buffer }: Buffer): void => {
    const isItsOwn = length === buffer.byteLength;
    if (!isItsOwn || length < LEAST_BYTES || notedBytes + length > MAX_NOTED) return;
    noted.push(buffer as ArrayBuffer);
    notedBytes += length;
  };
  return {
    ...link,
    start(receiver) {
      const data = (chunk: Buffer): void => {
        note(chunk);
        receiver.data(chunk);
      };
      link.start({ ...receiver, data });
    },
    recycle() {
      if (notedBytes < FREED_TOGETHER) return;
      free(noted.splice(0));
      notedBytes = 0;
    },
  };
}
