import { once } from 'node:events';
import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { DEFAULT_PORTS, type Endpoint } from '../../shared/link/endpoint.js';
import { streamLink, type Receiver } from '../../shared/link/link.js';
import { ReadSlab } from '../../shared/link/read-slab.js';
import { unlessAborted } from '../../shared/link/stream-waits.js';
import { TapeError, throwIfAborted } from '../../shared/system/errors.js';
import type { Route } from '../route.js';
import { cannotConnect, CONNECT_TIMEOUT_MS, KEEPALIVE_MS, STALLED, type Transport } from './transport.js';

interface SocketOptions {
  secure?: boolean;
  /** Takes a plain socket's input in place of its `data` events. */
  onread?: OnReadOpts;
}

async function startTls(endpoint: Endpoint, { ca }: Route): Promise<Socket> {
  const tls = await import('node:tls');
  const trusted = ca ? { ca } : { secureContext: (await import('./trusted-authorities.js')).usualAuthorities() };
  const servername = isIP(endpoint.host) ? undefined : endpoint.host;
  return tls.connect({ ...endpoint, ...trusted, servername, rejectUnauthorized: true });
}

/** A connected socket. With `secure`, the server's certificate and name have been verified. */
export async function openSocket(
  endpoint: Endpoint,
  route: Route,
  { secure, onread }: SocketOptions = {},
): Promise<Socket> {
  const socket = secure ? await startTls(endpoint, route) : connect({ ...endpoint, onread });
  const giveUp = (): void => {
    socket.destroy(socket.connecting ? new TapeError('ETIMEDOUT', STALLED.message) : STALLED);
  };
  const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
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

/** Waits for a handshake on the socket. The socket is destroyed if that fails, or if the signal fires. */
export async function handshakeOn<T>(socket: Socket, handshake: Promise<T>, { signal }: Route): Promise<T> {
  try {
    return await unlessAborted(handshake, signal);
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

export async function connectTcp(route: Route): Promise<Transport> {
  const secure = route.scheme === 'tls';
  const endpoint = { host: route.host, port: route.port ?? DEFAULT_PORTS[secure ? 'tls' : 'tcp'] };
  let receiver: Receiver;
  // The slabs are never recycled, since the data of a read belongs to the caller for good.
  const onread = new ReadSlab().onread((chunk) => receiver.data(chunk));
  const socket = await openSocket(endpoint, route, { secure, onread });
  const streams = streamLink(socket.pause(), socket, { gathers: true });
  const start = (given: Receiver): void => {
    receiver = given;
    streams.start(receiver);
  };
  return { link: { ...streams, start, end: () => socket.destroySoon() } };
}
