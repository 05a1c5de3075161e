import { mkdirSync } from 'node:fs';
import type { Server, Socket } from 'node:net';
import { join } from 'node:path';
import type { SecureContext } from 'node:tls';
import { DataFolder } from '../devices/virtual/data-folder.js';
import { prepareDrives } from '../devices/virtual/tape-library.js';
import { formatEndpoint, type Endpoint } from '../shared/link/endpoint.js';
import { usageError } from '../shared/system/errors.js';
import { defaultDataFolder } from '../shared/system/folders.js';
import { Policy } from './access/policy.js';
import { Gatekeeper } from './gatekeeper.js';
import { ensureHostKey } from './host-key.js';
import type { Acceptor, Peer } from './listeners/gate.js';
import { httpAcceptor, httpRefusal } from './listeners/http.js';
import { checkExposure, chosenEndpoints, listen, loadCertificate, secured, usesTls } from './listeners/listen.js';
import { sshAcceptor } from './listeners/ssh.js';
import { acceptTcp, hangUp, refusalReply } from './listeners/tcp.js';
import { watchForVanishedPeers } from './listeners/vanished-peers.js';
import { SILENT, type Logger } from './log.js';
import type { ListenerKind, ServerOptions } from './options.js';
import { webHandler } from './web/routes.js';

export interface TapeServer {
  /** With the ports that were really got. */
  readonly urls: Partial<Record<Peer['transport'], string>>;
  readonly data: string;
  /** Undefined when no token is needed, or it was given as a value. */
  readonly tokenFile: string | undefined;
  readonly authorizedKeys: string;
  /** The names that can be opened. A folder ends in a slash. */
  readonly exports: string[];
  /** Reads keys, tokens and certificates again, with new options if given. It drops no transfer. If it rejects, nothing has changed. */
  reload(options?: ServerOptions): Promise<void>;
  /** Closes every open device cleanly. */
  close(): Promise<void>;
}

const TRANSPORTS = { tcp: 'tcp', tls: 'tls', ssh: 'ssh', http: 'ws', https: 'wss' } as const;
const KEEPALIVE_PROBING_SECONDS = 10;

/** Everything that a reload replaces. Nothing is changed on the disk until all has been checked. */
async function prepare(
  data: DataFolder,
  options: ServerOptions,
  endpoints: [ListenerKind, Endpoint][],
  logger: Logger,
): Promise<[Policy, SecureContext | undefined]> {
  const { drives = 1, capacity, reserve } = options;
  await checkExposure(endpoints, options);
  const certificate = loadCertificate(
    options,
    endpoints.some(([kind]) => usesTls(kind)),
  );
  mkdirSync(data.path, { recursive: true, mode: 0o700 });
  const policy = await Policy.load(data, options, logger);
  const size = { ...(capacity !== undefined && { capacity }), ...(reserve !== undefined && { reserve }) };
  await prepareDrives(data, drives, size, (error) =>
    logger.warn('a tape keeps its old size until the next reload', { reason: error.reason }),
  );
  return [policy, certificate];
}

async function acceptorFor(kind: ListenerKind, gate: Gatekeeper): Promise<Acceptor> {
  if (kind === 'ssh') return sshAcceptor((await ensureHostKey(join(gate.data.path, 'ssh_host_key'))).privateKey, gate);
  return kind === 'http' || kind === 'https'
    ? httpAcceptor(gate, webHandler(gate))
    : (socket, peer) => void acceptTcp(socket, peer, gate);
}

/** Says why, where that costs no handshake. */
function turnAway(kind: ListenerKind, socket: Socket, reason: string): void {
  if (kind === 'tcp' || kind === 'http')
    hangUp(socket, kind === 'tcp' ? refusalReply(reason, 'EBUSY') : httpRefusal(429, reason));
  else socket.destroy();
}

export async function startServer(options: ServerOptions = {}): Promise<TapeServer> {
  const { logger = SILENT, peerTimeout = 90 } = options;
  const data = new DataFolder(options.data ?? defaultDataFolder());
  const endpoints = chosenEndpoints(options);
  const [policy, firstCertificate] = await prepare(data, options, endpoints, logger);
  let certificate = firstCertificate;
  const gate = new Gatekeeper(data, logger, options, policy);
  const stopWatching = watchForVanishedPeers(gate.admission.sockets, peerTimeout);
  const listeners: Server[] = [];
  const urls: TapeServer['urls'] = {};
  const close = async (): Promise<void> => {
    for (const listener of listeners) listener.close();
    stopWatching();
    await gate.stop();
  };

  try {
    for (const [kind, endpoint] of endpoints) {
      const [transport, accept] = [TRANSPORTS[kind], await acceptorFor(kind, gate)];
      const [listener, bound] = await listen(
        kind,
        endpoint,
        Math.max(1, peerTimeout - KEEPALIVE_PROBING_SECONDS) * 1000,
        (socket) => {
          const peer = { transport, address: socket.remoteAddress ?? 'unknown', socket };
          const obstacle = gate.admission.enter(socket, peer.address, () => gate.refused(peer, 'no login in time'));
          if (obstacle === undefined) return accept(usesTls(kind) ? secured(socket, certificate!) : socket, peer);
          gate.refused(peer, obstacle);
          turnAway(kind, socket, obstacle);
        },
      );
      listeners.push(listener);
      urls[transport] = `${transport}://${formatEndpoint(bound)}`;
    }
  } catch (error) {
    await close();
    throw error;
  }

  const fixedAtStart = (given: ServerOptions): string =>
    JSON.stringify([chosenEndpoints(given), given.data, given.testing, given.peerTimeout]);
  return {
    urls,
    data: data.path,
    get tokenFile() {
      return gate.needsToken ? gate.policy.tokenFile : undefined;
    },
    get authorizedKeys() {
      return gate.policy.authorizedKeys;
    },
    get exports() {
      return gate.policy.exports.names;
    },
    async reload(next = gate.options) {
      if (fixedAtStart(next) !== fixedAtStart(options))
        throw usageError('the listeners, data, testing and peer-timeout cannot be reloaded; restart the server');
      [gate.policy, certificate] = await prepare(data, next, endpoints, logger);
      gate.options = next;
    },
    close,
  };
}
