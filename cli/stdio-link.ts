import { fstatSync, writeSync, writevSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { streamLink, type Link, type Receiver } from '../shared/link/link.js';
import { ReadSlab } from '../shared/link/read-slab.js';
import { afterBytes, totalBytes } from '../shared/system/buffers.js';
import { codeOf } from '../shared/system/errors.js';

function isPipe(fd: number): boolean {
  const stats = fstatSync(fd);
  return stats.isFIFO() || stats.isSocket();
}

/** Writes what the pipe takes without waiting, and returns the number of bytes. */
function writeAtOnce(parts: Uint8Array[]): number {
  const single = parts.length === 1 ? parts[0] : undefined;
  try {
    return single ? writeSync(1, single) : writevSync(1, parts);
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return 0;
    throw error;
  }
}

/**
 * A lock-step client waits for each reply, so this path sets its speed. Input lands in memory that is used again, and
 * a reply is one system call. Node's streams take over only when the pipe is full.
 */
function pipeLink(): Link {
  const slab = new ReadSlab();
  let receiver: Receiver;
  const input = new Socket({
    fd: 0,
    readable: true,
    writable: false,
    onread: slab.onread((chunk) => receiver.data(chunk)),
  } as SocketConstructorOpts);
  const output = process.stdout;
  const streams = streamLink(input, output, { gathers: true });
  return {
    ...streams,
    start(given) {
      receiver = given;
      streams.start(receiver);
    },
    releaseChunks: () => slab.releaseChunks(),
    send(parts) {
      if (output.writableLength > 0) return streams.send(parts);
      let written: number;
      try {
        written = writeAtOnce(parts);
      } catch (error) {
        receiver.broken(error as Error);
        return undefined;
      }
      return written === totalBytes(parts) ? undefined : streams.send(afterBytes(parts, written));
    },
    end: () => void input.destroy(),
  };
}

export function stdioLink(): Link {
  if (isPipe(0) && isPipe(1)) return pipeLink();
  return { ...streamLink(process.stdin, process.stdout), end: () => void process.stdin.destroy() };
}
