import type { WebSocket } from 'ws';
import { totalBytes } from '../system/buffers.js';
import { MIB } from '../text/sizes.js';
import type { Link } from './link.js';

/** We send no larger message. The limit on those we take leaves room for a whole record, as a simple client may send. */
const MESSAGE_BYTES = MIB;
export const MAX_MESSAGE_BYTES = 17 * MIB;
const HIGH_WATER = MIB;

/** Binary messages as a byte stream: their boundaries mean nothing. */
export function websocketLink(socket: WebSocket): Link {
  let failure: Error | undefined;
  socket.on('error', (error) => (failure ??= error));
  socket.pause();
  return {
    start(receiver) {
      socket.on('message', (data) => receiver.data(data as Buffer));
      // A close frame comes after all the data, so the requests before it are still served.
      socket.on('close', (code) =>
        code === 1006 || failure ? receiver.broken(failure ?? new Error('the connection was closed')) : receiver.end(),
      );
      socket.resume();
    },
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    send(parts) {
      const bytes = parts.length === 1 ? parts[0]! : Buffer.concat(parts, totalBytes(parts));
      let at = 0;
      for (; bytes.length - at > MESSAGE_BYTES; at += MESSAGE_BYTES)
        socket.send(bytes.subarray(at, at + MESSAGE_BYTES));
      const last = bytes.subarray(at);
      if (socket.bufferedAmount + last.length > HIGH_WATER)
        return new Promise((resolve) => socket.send(last, () => resolve()));
      socket.send(last);
      return undefined;
    },
    end: () => socket.close(1000),
    destroy: () => socket.terminate(),
  };
}
