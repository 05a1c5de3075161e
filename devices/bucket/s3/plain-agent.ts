import { Agent } from 'node:http';
import { connect, type NetConnectOpts, type Socket } from 'node:net';
import { MIB } from '../../../shared/text/sizes.js';

let memory: Buffer | undefined;

/** The agent for plain HTTP. Its sockets read a megabyte at a time, where Node would take 64 KiB into a new buffer. */
export class PlainAgent extends Agent {
  override createConnection(options: NetConnectOpts): Socket {
    // One buffer serves all sockets, since Node's HTTP parser copies what it passes on.
    memory ??= Buffer.allocUnsafeSlow(MIB);
    const buffer = memory;
    const callback = (length: number): boolean => {
      socket.emit('data', buffer.subarray(0, length));
      return true;
    };
    const socket = connect({ ...options, onread: { buffer, callback } });
    return socket;
  }
}
