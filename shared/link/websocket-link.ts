import type { WebSocket } from 'ws';
import { joined } from '../system/buffers.js';
import { noteShortLived } from '../system/young-garbage.js';
import { MIB } from '../text/sizes.js';
import type { Link } from './link.js';

/** We send no message larger than `MESSAGE_BYTES`. We accept a whole record in one, as a simple client may send it. */
const MESSAGE_BYTES = MIB;
export const MAX_MESSAGE_BYTES = 17 * MIB;
const HIGH_WATER = MIB;
const CLOSED_NORMALLY = 1000;
const CLOSED_ABNORMALLY = 1006;

/** Binary messages as a byte stream: their boundaries mean nothing. */
export function websocketLink(socket: WebSocket): Link {
  let failure: Error | undefined;
  socket.on('error', (error) => {
    failure ??= error;
  });
  socket.pause();
  return {
    start(receiver) {
      socket.on('message', (data) => receiver.data(data as Buffer));
      // A close frame comes after all the data, so the requests before it are still served.
      socket.on('close', (code) => {
        if (failure || code === CLOSED_ABNORMALLY) receiver.broken(failure ?? new Error('the connection was closed'));
        else receiver.end();
      });
      socket.resume();
    },
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    send(parts) {
      let last = joined(parts);
      noteShortLived(last.length);
      while (last.length > MESSAGE_BYTES) {
        socket.send(last.subarray(0, MESSAGE_BYTES));
        last = last.subarray(MESSAGE_BYTES);
      }
      if (socket.bufferedAmount + last.length > HIGH_WATER) {
        return new Promise((resolve) => socket.send(last, () => resolve()));
      }
      socket.send(last);
      return undefined;
    },
    end: () => socket.close(CLOSED_NORMALLY),
    destroy: () => socket.terminate(),
  };
}
