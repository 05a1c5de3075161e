import { mkdirSync } from 'node:fs';
import type { Server, Socket } from 'node:net';
import { join } from 'node:path';
import type { SecureContext } from 'node:tls';
import { checkChanger } from '../devices/changers/robot.js';
import { prepareDrives } from '../devices/virtual/tape-library.js';
import { formatEndpoint, type Endpoint } from '../shared/link/endpoint.js';
import { usageError } from '../shared/system/errors.js';
import { Policy } from './access/policy.js';
import { checkedDriveBuffer } from './drive-buffer/setting.js';
import { Gatekeeper } from './gatekeeper.js';
import { HistoryFile } from './history-file.js';
import { ensureHostKey } from './host-key.js';
import type { Acceptor, Peer } from './listeners/gate.js';
import { httpAcceptor, httpRefusal } from './listeners/http.js';
import { checkExposure, chosenEndpoints, listen, loadCertificate, secured, usesTls } from './listeners/listen.js';
import { sshAcceptor } from './listeners/ssh.js';
import { acceptTcp, hangUp, refusalReply } from './listeners/tcp.js';
import { watchForVanishedPeers } from './listeners/vanished-peers.js';
import { SILENT, type Logger } from './log.js';
import {
  DEFAULT_PEER_TIMEOUT,
  MAX_RESUME_TIMEOUT,
  withSizesInBytes,
  type GivenServerOptions,
  type ListenerKind,
  type ServerOptions,
} from './options.js';
import { storageFor, tapeSizeIn, type Storage } from './storage.js';
import { webHandler } from './web/routes.js';

export interface TapeServer {
  /** The listeners, with the ports that they are bound to. */
  readonly urls: Partial<Record<Peer['transport'], string>>;
  readonly data: string;
  /** The URL of the bucket with the virtual tapes, if there is one. */
  readonly store?: string | undefined;
  /** The token's file, unless no token is needed or it was given as a value. */
  readonly tokenFile: string | undefined;
  readonly authorizedKeys: string;
  /** The names that can be opened. A folder ends in a slash. */
  readonly exports: string[];
  /**
   * Reads keys, tokens and certificates again, with new options if given.
   * No transfer is dropped. If the reload fails, nothing has changed.
   */
  reload(options?: GivenServerOptions): Promise<void>;
  /** Closes every open device cleanly. */
  close(): Promise<void>;
}

const TRANSPORTS = { tcp: 'tcp', tls: 'tls', ssh: 'ssh', http: 'ws', https: 'wss' } as const;
const KEEPALIVE_PROBING_SECONDS = 10;

function checkResumeTimeout({ resumeTimeout = 0 }: ServerOptions): void {
  if (typeof resumeTimeout === 'number' && resumeTimeout >= 0 && resumeTimeout <= MAX_RESUME_TIMEOUT) return;
  throw usageError(`resumeTimeout takes 0 to ${MAX_RESUME_TIMEOUT} seconds, not ${resumeTimeout}`);
}

/** Everything that a reload replaces. Nothing is changed on the disk until all has been checked. */
async function prepare(
  storage: Storage,
  options: ServerOptions,
  endpoints: [ListenerKind, Endpoint][],
  logger: Logger,
): Promise<{ policy: Policy; certificate: SecureContext | undefined }> {
  checkedDriveBuffer(options.driveBuffer ?? 0, 'driveBuffer');
  checkResumeTimeout(options);
  await checkExposure(endpoints, options);
  const certificate = loadCertificate(endpoints, options);
  if (options.changer !== undefined) checkChanger(options.changer);
  mkdirSync(storage.data, { recursive: true, mode: 0o700 });
  const policy = await Policy.load(storage, options, logger);
  await storage.store.check?.();
  await prepareDrives(storage.store, options.drives ?? 1, tapeSizeIn(options), (error) =>
    logger.warn('a tape keeps its old size until the next reload', { reason: error.reason }),
  );
  return { policy, certificate };
}

async function acceptorFor(kind: ListenerKind, gate: Gatekeeper): Promise<Acceptor> {
  if (kind === 'ssh') {
    const privateKey = await ensureHostKey(join(gate.storage.data, 'ssh_host_key'));
    return sshAcceptor(privateKey, gate, gate.options.peerTimeout ?? DEFAULT_PEER_TIMEOUT);
  }
  if (kind === 'http' || kind === 'https') return httpAcceptor(gate, webHandler(gate));
  return (socket, peer) => void acceptTcp(socket, peer, gate);
}

/** Closes a connection, and sends the reason where that costs no handshake. */
function refuseConnection(kind: ListenerKind, socket: Socket, reason: string): void {
  if (kind === 'tcp') hangUp(socket, refusalReply(reason, 'EBUSY'));
  else if (kind === 'http') hangUp(socket, httpRefusal(429, reason));
  else socket.destroy();
}

/** Returns the new connection's peer, or refuses the connection. */
function admit(kind: ListenerKind, socket: Socket, gate: Gatekeeper): Peer | undefined {
  const peer = { transport: TRANSPORTS[kind], address: socket.remoteAddress ?? 'unknown', socket };
  const refused = gate.admission.enter(socket, peer.address, () => gate.refused(peer, 'no login in time'));
  if (!refused) return peer;
  gate.refused(peer, refused.reason);
  refuseConnection(kind, socket, refused.reason);
  return undefined;
}

export async function startServer(givenOptions: GivenServerOptions = {}): Promise<TapeServer> {
  const options = withSizesInBytes(givenOptions);
  const { logger = SILENT, peerTimeout = DEFAULT_PEER_TIMEOUT } = options;
  const storage = await storageFor(options, (reason) => logger.warn('a note on the bucket', { reason }));
  const endpoints = chosenEndpoints(options);
  let prepared = await prepare(storage, options, endpoints, logger);
  const gate = new Gatekeeper(storage, logger, options, prepared.policy);
  const hasPage = endpoints.some(([kind]) => kind === 'http' || kind === 'https');
  const historyFile = hasPage ? new HistoryFile(storage.data, gate.activity.history) : undefined;
  const keepAliveMs = Math.max(1, peerTimeout - KEEPALIVE_PROBING_SECONDS) * 1000;
  const stopWatching = watchForVanishedPeers(gate.admission.sockets, peerTimeout);
  const listeners: Server[] = [];
  const urls: TapeServer['urls'] = {};
  const close = async (): Promise<void> => {
    for (const listener of listeners) listener.close();
    stopWatching();
    await gate.stop();
    historyFile?.close();
  };

  try {
    for (const [kind, endpoint] of endpoints) {
      const transport = TRANSPORTS[kind];
      const accept = await acceptorFor(kind, gate);
      const [listener, bound] = await listen(kind, endpoint, keepAliveMs, (socket) => {
        const peer = admit(kind, socket, gate);
        if (peer) accept(usesTls(kind) ? secured(socket, prepared.certificate) : socket, peer);
      });
      listeners.push(listener);
      urls[transport] = `${transport}://${formatEndpoint(bound)}`;
    }
  } catch (error) {
    await close();
    throw error;
  }

  const fixedAtStart = (given: ServerOptions): string =>
    JSON.stringify([
      chosenEndpoints(given),
      given.data,
      given.store,
      given.storeTimeout,
      given.testing,
      given.peerTimeout,
    ]);
  return {
    urls,
    data: storage.data,
    store: storage.bucket?.place,
    get tokenFile() {
      return gate.needsToken ? gate.policy.tokenFile : undefined;
    },
    get authorizedKeys() {
      return gate.policy.authorizedKeys;
    },
    get exports() {
      return gate.policy.exports.names;
    },
    async reload(given = gate.options) {
      const next = withSizesInBytes(given);
      if (fixedAtStart(next) !== fixedAtStart(options)) {
        throw usageError(
          'the listeners, data, store, store-timeout, testing and peer-timeout cannot be reloaded; restart the server',
        );
      }
      prepared = await prepare(storage, next, endpoints, logger);
      gate.policy = prepared.policy;
      gate.options = next;
    },
    close,
  };
}
