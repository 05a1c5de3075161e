import { lookup } from 'node:dns/promises';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { createSecureContext, TLSSocket, type SecureContext } from 'node:tls';
import { DEFAULT_PORTS, formatEndpoint, parseEndpoint, type Endpoint } from '../../shared/link/endpoint.js';
import { codeOf, reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { readTextFile } from '../../shared/text/text-file.js';
import { LISTENER_KINDS, type ListenerKind, type ServerOptions } from '../options.js';

export const usesTls = (kind: ListenerKind): boolean => kind === 'tls' || kind === 'https';

async function isLoopback(host: string): Promise<boolean> {
  const addresses = await lookup(host, { all: true }).catch(() => []);
  return addresses.every(({ address }) => /^(::ffff:)?127\.|^::1$/i.test(address));
}

export async function checkExposure(
  endpoints: [ListenerKind, Endpoint][],
  { auth = true, insecure }: ServerOptions,
): Promise<void> {
  if (insecure) return;
  for (const [kind, endpoint] of endpoints) {
    const isEncrypted = kind === 'ssh' || usesTls(kind);
    if ((auth && isEncrypted) || (await isLoopback(endpoint.host))) continue;
    const encryptedKind = kind === 'tcp' ? 'tls' : 'https';
    const risk = auth
      ? `would carry the token and the data unencrypted; use --${encryptedKind} or --ssh`
      : 'is beyond loopback, and --no-auth lets anyone in; leave that out';
    throw usageError(`--${kind} ${formatEndpoint(endpoint)} ${risk}, or pass --insecure`);
  }
}

export function chosenEndpoints(options: ServerOptions): [ListenerKind, Endpoint][] {
  const anyNamed = LISTENER_KINDS.some((kind) => options[kind] !== undefined && options[kind] !== 'off');
  const endpoints = LISTENER_KINDS.flatMap((kind): [ListenerKind, Endpoint][] => {
    const text = options[kind] ?? (anyNamed || usesTls(kind) ? 'off' : String(DEFAULT_PORTS[kind]));
    return text === 'off' ? [] : [[kind, parseEndpoint(text, `--${kind}`)]];
  });
  if (endpoints.length === 0) throw usageError('every listener is off; name one, such as --ssh 0.0.0.0:7422');
  return endpoints;
}

/** Returns undefined if no listener uses TLS. */
export function loadCertificate(
  endpoints: [ListenerKind, Endpoint][],
  { tlsCert, tlsKey }: ServerOptions,
): SecureContext | undefined {
  if (!endpoints.some(([kind]) => usesTls(kind))) {
    if (tlsCert ?? tlsKey) throw usageError('a certificate is given, and no listener uses it; add --tls or --https');
    return undefined;
  }
  if (!tlsCert || !tlsKey) throw usageError('--tls and --https need --tls-cert and --tls-key');
  const cert = readTextFile(tlsCert, 'the certificate');
  const key = readTextFile(tlsKey, 'the key');
  try {
    if (!cert.trim() || !key.trim()) throw new Error('one of them is empty');
    return createSecureContext({ cert, key, minVersion: 'TLSv1.2' });
  } catch (error) {
    throw usageError(
      `${tlsCert} and ${tlsKey} are not a certificate and its key in PEM (${reasonOf(error)}); check both`,
    );
  }
}

export function secured(socket: Socket, secureContext: SecureContext | undefined): Socket {
  return new TLSSocket(socket, { isServer: true, secureContext }).on('error', () => socket.destroy());
}

/** Returns the listener and the endpoint that it is bound to. */
export function listen(
  kind: ListenerKind,
  endpoint: Endpoint,
  keepAliveMs: number,
  accept: (socket: Socket) => void,
): Promise<[Server, Endpoint]> {
  const server = createServer(
    { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: keepAliveMs },
    (socket) => accept(socket.on('error', () => undefined)),
  );
  return new Promise((resolve, reject) => {
    server.on('error', (error) =>
      reject(
        new TapeError(
          codeOf(error) ?? 'EIO',
          `cannot listen on ${formatEndpoint(endpoint)}: ${reasonOf(error)}; choose another address with --${kind}`,
        ),
      ),
    );
    server.listen(endpoint, () =>
      resolve([server, { host: endpoint.host, port: (server.address() as AddressInfo).port }]),
    );
  });
}
