import { WebSocket } from 'ws';
import { DEFAULT_PORTS, formatEndpoint } from '../../shared/link/endpoint.js';
import { MAX_MESSAGE_BYTES, websocketLink } from '../../shared/link/websocket-link.js';
import { TapeError } from '../../shared/system/errors.js';
import type { Route } from '../route.js';
import { handshakeOn, openSocket } from './tcp.js';
import { cannotConnect, CONNECT_TIMEOUT_MS, STALLED, wrongToken, type Transport } from './transport.js';

function upgradeError(route: Route, status = 0): TapeError {
  if (status === 401) return wrongToken(route);
  if (status === 429 || status === 503) {
    return new TapeError('EBUSY', 'the server has too many connections or failed logins; try again in a minute');
  }
  return new TapeError(
    'ERR_CONNECT',
    `${route.host} answered HTTP ${status} and no WebSocket; check that this is Tapewire's --http port`,
  );
}

export async function connectWebSocket(route: Route): Promise<Transport> {
  const secure = route.scheme === 'wss';
  const endpoint = { host: route.host, port: route.port ?? DEFAULT_PORTS[secure ? 'https' : 'http'] };
  const socket = await openSocket(endpoint, route, { secure });
  const websocket = new WebSocket(`${route.scheme}://${formatEndpoint(endpoint)}/rmt`, {
    createConnection: () => socket,
    headers: route.token === undefined ? {} : { Authorization: `Bearer ${route.token}` },
    handshakeTimeout: CONNECT_TIMEOUT_MS,
    maxPayload: MAX_MESSAGE_BYTES,
    perMessageDeflate: false,
    // Masks keep a web page's script from choosing the bytes that a proxy sees.
    // We run no one's script, and a zero mask saves a copy.
    generateMask: (mask) => void mask.fill(0),
  });
  const upgraded = new Promise<Transport>((resolve, reject) => {
    websocket.on('open', () => resolve({ link: websocketLink(websocket) }));
    websocket.on('unexpected-response', (_request, response) => reject(upgradeError(route, response.statusCode)));
    // ws gives its timeout no code.
    websocket.on('error', (error) =>
      reject(cannotConnect(endpoint, /timed out/.test(error.message) ? STALLED : error)),
    );
  });
  return handshakeOn(socket, upgraded, route);
}
