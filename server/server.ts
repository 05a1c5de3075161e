import { setMaxListeners } from 'node:events';
import { existsSync, mkdirSync } from 'node:fs';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import { DataFolder } from '../devices/tape/data-folder.js';
import { prepareDrives } from '../devices/tape/tape-library.js';
import { dialectNamed, type DialectName } from '../protocol/dialects.js';
import { DEFAULT_PORTS, formatEndpoint, parseEndpoint, type Endpoint } from '../shared/endpoint.js';
import { codeOf, reasonOf, TapeError } from '../shared/errors.js';
import { defaultDataFolder } from '../shared/folders.js';
import { readTextFile } from '../shared/text-file.js';
import { parseAuthorizedKeys } from './authorized-keys.js';
import { Exports } from './exports.js';
import { ensureHostKey } from './host-key.js';
import type { Gate, Peer } from './listeners/gate.js';
import { httpAcceptor } from './listeners/http.js';
import { sshAcceptor } from './listeners/ssh.js';
import { acceptTcp } from './listeners/tcp.js';
import { SILENT, type Logger } from './log.js';
import { runSession } from './session.js';
import { logEvent } from './session-log.js';
import { ensureToken, sameToken } from './token.js';

export interface ServerOptions {
  data?: string;
  tcp?: string;
  ssh?: string;
  http?: string;
  authorizedKeys?: string;
  auth?: boolean;
  drives?: number;
  capacity?: number;
  reserve?: number;
  files?: string[];
  devices?: string[];
  driveWindow?: number;
  dialect?: DialectName;
  logger?: Logger;
}

export interface TapeServer {
  readonly urls: { tcp?: string; ssh?: string; ws?: string };
  readonly data: string;
  readonly tokenFile: string | undefined;
  readonly authorizedKeys: string;
  readonly exports: string[];
  close(): Promise<void>;
}

function listen(server: Server, endpoint: Endpoint, flag: string): Promise<Endpoint> {
  return new Promise((resolve, reject) => {
    server.on('error', (error) =>
      reject(
        new TapeError(
          codeOf(error) ?? 'EIO',
          `cannot listen on ${formatEndpoint(endpoint)}: ${reasonOf(error)}; choose another address with ${flag}`,
        ),
      ),
    );
    server.listen(endpoint, () => resolve({ host: endpoint.host, port: (server.address() as AddressInfo).port }));
  });
}

export async function startServer(options: ServerOptions = {}): Promise<TapeServer> {
  const {
    drives = 1,
    files = [],
    devices = [],
    auth = true,
    logger = SILENT,
    capacity,
    reserve,
    driveWindow,
  } = options;
  const dialect = dialectNamed(options.dialect ?? 'linux');
  const data = new DataFolder(options.data ?? defaultDataFolder());
  const exports = new Exports(data, { drives, files, devices, driveWindow });
  mkdirSync(data.path, { recursive: true, mode: 0o700 });
  await prepareDrives(data, drives, {
    ...(capacity !== undefined && { capacity }),
    ...(reserve !== undefined && { reserve }),
  });
  const tokenFile = join(data.path, 'token');
  const token = await ensureToken(tokenFile);
  const authorizedKeys = options.authorizedKeys ?? join(data.path, 'authorized_keys');
  const keys =
    options.authorizedKeys || existsSync(authorizedKeys)
      ? parseAuthorizedKeys(readTextFile(authorizedKeys, 'the authorized keys'), (line, reason) =>
          logger.warn('key disabled', { file: authorizedKeys, line, reason }),
        )
      : [];

  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const sessions = new Set<Promise<unknown>>();
  const gate: Gate = {
    needsToken: auth,
    userWithToken: (given) =>
      !auth ? { name: 'anonymous' } : given !== undefined && sameToken(given, token) ? { name: 'token' } : undefined,
    userWithKey(blob) {
      const found = keys.find(({ key }) => key.getPublicSSH().equals(blob));
      return found && { name: found.comment || 'key' };
    },
    refused: (peer, reason) => logger.warn('refused', { peer: peer.address, via: peer.transport, reason }),
    unameFor: () => dialect.uname,
    serve(link, peer, user) {
      const who = { user: user.name, peer: peer.address, via: peer.transport };
      const session = runSession(
        link,
        { dialect, open: (...call) => exports.open(...call), report: (event) => logEvent(logger, who, event) },
        stopping.signal,
      );
      sessions.add(session);
      return session.finally(() => sessions.delete(session));
    },
  };

  const listeners: Server[] = [];
  const sockets = new Set<Socket>();
  const urls: TapeServer['urls'] = {};
  const close = async (): Promise<void> => {
    for (const listener of listeners) listener.close();
    stopping.abort();
    await Promise.all(sessions);
    for (const socket of sockets) socket.destroy();
  };
  const named = options.tcp ?? options.ssh ?? options.http;
  try {
    for (const kind of ['tcp', 'ssh', 'http'] as const) {
      const text = named === undefined ? String(DEFAULT_PORTS[kind]) : options[kind];
      if (text === undefined) continue;
      const transport = kind === 'http' ? 'ws' : kind;
      const accept =
        kind === 'ssh'
          ? sshAcceptor((await ensureHostKey(join(data.path, 'ssh_host_key'))).privateKey, gate)
          : kind === 'http'
            ? httpAcceptor(gate)
            : (socket: Socket, peer: Peer) => void acceptTcp(socket, peer, gate);
      const listener = createServer(
        { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 },
        (socket) => {
          sockets.add(socket.on('error', () => undefined).on('close', () => sockets.delete(socket)));
          accept(socket, { transport, address: socket.remoteAddress ?? 'unknown' });
        },
      );
      listeners.push(listener);
      urls[transport] =
        `${transport}://${formatEndpoint(await listen(listener, parseEndpoint(text, `--${kind}`), `--${kind}`))}`;
    }
  } catch (error) {
    await close();
    throw error;
  }
  return {
    urls,
    data: data.path,
    tokenFile: auth ? tokenFile : undefined,
    authorizedKeys,
    exports: [...exports.virtualNames, ...exports.devices.keys(), ...exports.folders.map((folder) => `${folder}/`)],
    close,
  };
}
