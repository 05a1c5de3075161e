import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { DEFAULT_PORTS, type Endpoint } from '../../shared/link/endpoint.js';
import { streamLink } from '../../shared/link/link.js';
import { throwIfAborted } from '../../shared/system/errors.js';
import type { Route } from '../route.js';
import { cannotConnect, CONNECT_TIMEOUT_MS, KEEPALIVE_MS, type Transport } from './transport.js';

/** A connected socket. With `secure`, the server's certificate and name have been verified. */
export async function openSocket(endpoint: Endpoint, route: Route, { secure = false } = {}): Promise<Socket> {
  const servername = isIP(endpoint.host) ? undefined : endpoint.host;
  const socket = secure
    ? (await import('node:tls')).connect({ ...endpoint, ca: route.ca, servername, rejectUnauthorized: true })
    : connect(endpoint);
  const timer = setTimeout(() => socket.destroy(new Error('no answer in time')), CONNECT_TIMEOUT_MS);
  try {
    await once(socket, secure ? 'secureConnect' : 'connect', { signal: route.signal });
    return socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_MS);
  } catch (error) {
    socket.destroy();
    throwIfAborted(route.signal);
    throw cannotConnect(endpoint, error);
  } finally {
    clearTimeout(timer);
  }
}

export async function connectTcp(route: Route): Promise<Transport> {
  const secure = route.scheme === 'tls';
  const endpoint = { host: route.host, port: route.port ?? DEFAULT_PORTS[secure ? 'tls' : 'tcp'] };
  const socket = await openSocket(endpoint, route, { secure });
  return { link: { ...streamLink(socket, socket, { gathers: true }), end: () => socket.destroySoon() } };
}
