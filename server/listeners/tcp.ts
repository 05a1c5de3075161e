import type { Socket } from 'node:net';
import { UNIVERSAL_ERRNOS } from '../../protocol/dialects.js';
import { encodeErrorLines } from '../../protocol/replies.js';
import { streamLink } from '../../shared/link/link.js';
import { MAX_TOKEN_BYTES } from '../../shared/link/token-file.js';
import { LOCKED_OUT } from '../access/admission.js';
import { checkToken, LINGER_MS, type Gate, type Peer } from './gate.js';

const CUT_SHORT = Symbol('the input ended first');

/** The token of a leading `T<token>\n`, which stays in the stream for the session to answer. */
function peekToken(socket: Socket): Promise<string | undefined | typeof CUT_SHORT> {
  return new Promise((resolve) => {
    let received: Buffer = Buffer.alloc(0);
    const finish = (token?: string | typeof CUT_SHORT): void => {
      socket.pause().off('data', onData).off('end', onClose).off('close', onClose);
      resolve(token);
    };
    const onClose = (): void => finish(CUT_SHORT);
    const onData = (chunk: Buffer): void => {
      received = Buffer.concat([received, chunk]);
      const lineEnd = received.indexOf('\n');
      const lineLength = lineEnd < 0 ? received.length : lineEnd;
      if (received.toString('latin1', 0, 1) !== 'T' || lineLength > MAX_TOKEN_BYTES + 2) return finish();
      if (lineEnd < 0) return;
      finish(received.toString('latin1', 1, lineEnd).trim());
      socket.unshift(received);
    };
    socket.on('data', onData).on('end', onClose).on('close', onClose);
  });
}

export function hangUp(socket: Socket, lastReply?: Uint8Array): void {
  // After the close event, the timer below would keep the socket and its session's buffers alive.
  if (socket.destroyed) return;
  if (lastReply) socket.write(lastReply);
  socket.resume().end();
  // A client that is still taking replies keeps the timer from firing.
  socket.setTimeout(LINGER_MS, () => {
    if (socket.writableLength === 0) socket.destroy();
  });
  const limit = setTimeout(() => socket.destroy(), 30 * LINGER_MS).unref();
  socket.on('close', () => clearTimeout(limit));
}

export function refusalReply(message: string, code: 'EACCES' | 'EBUSY' = 'EACCES'): Uint8Array {
  return encodeErrorLines(UNIVERSAL_ERRNOS[code], message);
}

/** Serves rmt on a socket, after a token unless the server needs none. */
export async function acceptTcp(socket: Socket, peer: Peer, gate: Gate): Promise<void> {
  const token = gate.needsToken ? await peekToken(socket) : undefined;
  // Neither a port scan nor a link that broke inside the line is an attempt to log in.
  if (token === CUT_SHORT) {
    socket.destroy();
    return;
  }
  const wasLockedOut = gate.isLockedOut(peer);
  if (checkToken(gate, peer, token)) {
    gate.loggedIn(peer);
    await gate.serve(streamLink(socket, socket, { gathers: true }), peer, { token });
    return hangUp(socket);
  }
  if (wasLockedOut) return hangUp(socket, refusalReply(LOCKED_OUT, 'EBUSY'));
  hangUp(
    socket,
    refusalReply(token === undefined ? 'this server needs a token; set TAPEWIRE_TOKEN_FILE' : 'wrong token'),
  );
}
