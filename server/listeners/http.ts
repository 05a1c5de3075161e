import { createServer, STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocketServer } from 'ws';
import { MAX_MESSAGE_BYTES, websocketLink } from '../../shared/link/websocket-link.js';
import { LOCKED_OUT } from '../access/admission.js';
import { checkToken, type Acceptor, type Gate, type Peer } from './gate.js';
import { hangUp } from './tcp.js';

/** The part of the HTTP listener that is not rmt. */
export interface WebHandler {
  request(request: IncomingMessage, response: ServerResponse, peer: Peer): void;
  /** Returns whether the handler has taken the connection. */
  upgrade(request: IncomingMessage, socket: Socket, head: Buffer, peer: Peer): boolean;
}

export function bearerToken(request: IncomingMessage): string | undefined {
  return /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
}

export function httpRefusal(status: number, reason: string): Buffer {
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: text/plain',
    `Content-Length: ${reason.length + 1}`,
  ];
  return Buffer.from(`${head.join('\r\n')}\r\n\r\n${reason}\n`);
}

export function httpAcceptor(gate: Gate, web: WebHandler): Acceptor {
  const peers = new WeakMap<Socket, Peer>();
  const websockets = new WebSocketServer({ noServer: true, maxPayload: MAX_MESSAGE_BYTES, clientTracking: false });
  // This server does not listen, so every socket has come through the acceptor below.
  const peerOf = (socket: Socket): Peer => peers.get(socket)!;
  const server = createServer((request, response) => web.request(request, response, peerOf(request.socket)));
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    const peer = peerOf(socket);
    if (web.upgrade(request, socket, head, peer)) return;
    // Only browsers send an Origin, and any page may ask a browser to connect to this machine.
    if (request.headers.origin !== undefined) {
      gate.refused(peer, 'a web page may not open a drive');
      return hangUp(socket, httpRefusal(403, 'a web page may not open a drive'));
    }
    const token = bearerToken(request);
    const refusal = gate.isLockedOut(peer)
      ? httpRefusal(429, LOCKED_OUT)
      : httpRefusal(401, 'the token is missing or wrong');
    if (!checkToken(gate, peer, token)) return hangUp(socket, refusal);
    websockets.handleUpgrade(request, socket, head, (websocket) => {
      gate.loggedIn(peer);
      void gate.serve(websocketLink(websocket), peer, { token });
    });
  });
  return (socket, peer) => {
    peers.set(socket, peer);
    server.emit('connection', socket);
  };
}
