import { createServer, STATUS_CODES, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocketServer } from 'ws';
import { MAX_MESSAGE_BYTES, websocketLink } from '../../shared/websocket-link.js';
import type { Gate, Peer } from './gate.js';
import { hangUp } from './tcp.js';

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

/** Gives the function that takes each new connection. */
export function httpAcceptor(gate: Gate): (socket: Socket, peer: Peer) => void {
  const peers = new WeakMap<Socket, Peer>();
  const websockets = new WebSocketServer({ noServer: true, maxPayload: MAX_MESSAGE_BYTES, clientTracking: false });
  const server = createServer((_request, response) => {
    response.writeHead(426, { 'Content-Type': 'text/plain' }).end('This port speaks rmt over WebSocket.\n');
  });
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    const peer = peers.get(socket)!;
    const refuse = (status: number, reason: string): void => {
      gate.refused(peer, reason);
      hangUp(socket, httpRefusal(status, reason));
    };
    // Only browsers send an Origin, and any page may ask a browser to connect to this machine.
    if (request.headers.origin !== undefined) return refuse(403, 'a web page may not open a drive');
    const token = bearerToken(request);
    const user = gate.userWithToken(token);
    if (!user) return refuse(401, token === undefined ? 'no token' : 'wrong token');
    websockets.handleUpgrade(
      request,
      socket,
      head,
      (websocket) => void gate.serve(websocketLink(websocket), peer, user),
    );
  });
  return (socket, peer) => {
    peers.set(socket, peer);
    server.emit('connection', socket);
  };
}
