import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { homedir, userInfo } from 'node:os';
import { join } from 'node:path';
import ssh2, {
  type AnyAuthMethod,
  type ClientChannel,
  type ClientErrorExtensions,
  type ServerHostKeyAlgorithm,
} from 'ssh2';
import { FIND_RMT_COMMAND } from '../../protocol/remote-commands.js';
import { Heartbeat } from '../../session/resumable/heartbeat.js';
import type { Endpoint } from '../../shared/link/endpoint.js';
import { streamLink } from '../../shared/link/link.js';
import { HOST_KEY_ALGORITHMS } from '../../shared/link/ssh-host-keys.js';
import { widenWindow } from '../../shared/link/ssh-window.js';
import { TapeError, usageError } from '../../shared/system/errors.js';
import { readTextFile } from '../../shared/text/text-file.js';
import type { Route } from '../route.js';
import { checkHostKey, knownHostName, knownKeysFor, type KnownKey } from './known-hosts.js';
import { handshakeOn, openSocket } from './tcp.js';
import {
  cannotConnect,
  CONNECT_TIMEOUT_MS,
  loginRefused,
  noRmt,
  SSH_KEEPALIVE_SECONDS,
  STALLED,
  type Transport,
} from './transport.js';

const DEFAULT_IDENTITIES = ['id_ed25519', 'id_ecdsa', 'id_rsa'];
const SILENCE_MS = 45_000;
const HUNG_UP = new TapeError('ECONNRESET', 'the server hung up');

function knownKeys({ ssh = {} }: Route, name: string): KnownKey[] {
  if (ssh.hostKey) return knownKeysFor(`* ${ssh.hostKey}`, name);
  const files = ssh.knownHosts ? [ssh.knownHosts] : [join(homedir(), '.ssh/known_hosts'), '/etc/ssh/ssh_known_hosts'];
  return files
    .filter((file) => existsSync(file))
    .flatMap((file) => knownKeysFor(readTextFile(file, 'the known hosts'), name));
}

/** Puts first the algorithms for which we know a host key. */
function preferKnown(known: KnownKey[]): ServerHostKeyAlgorithm[] {
  const isKnown = (algorithm: string): boolean =>
    known.some(({ type }) => type === algorithm.replace(/^rsa-.*/, 'ssh-rsa'));
  return [...HOST_KEY_ALGORITHMS.filter(isKnown), ...HOST_KEY_ALGORITHMS.filter((algorithm) => !isKnown(algorithm))];
}

function loginMethods({ ssh }: Route, username: string): AnyAuthMethod[] {
  if (ssh?.privateKey) {
    const key = ssh2.utils.parseKey(ssh.privateKey, ssh.passphrase);
    if (key instanceof Error) {
      throw usageError(`the private key cannot be used: ${key.message}; check it and its passphrase`);
    }
    return [{ type: 'publickey', username, key }];
  }
  const agent = ssh?.agent ?? process.env.SSH_AUTH_SOCK;
  const methods: AnyAuthMethod[] = agent ? [{ type: 'agent', username, agent }] : [];
  for (const name of DEFAULT_IDENTITIES) {
    const file = join(homedir(), '.ssh', name);
    if (!existsSync(file)) continue;
    const key = ssh2.utils.parseKey(readFileSync(file), ssh?.passphrase);
    if (!(key instanceof Error)) methods.push({ type: 'publickey', username, key });
  }
  if (methods.length > 0) return methods;
  throw new TapeError(
    'ERR_NO_SSH',
    'there is no ssh program on the PATH, and no agent or key in ~/.ssh for the built-in client; install OpenSSH, or make a key',
  );
}

function hostKeyError(name: string, trust: string, hostKey: Buffer): TapeError {
  const fingerprint = `SHA256:${createHash('sha256').update(hostKey).digest('base64').replace(/=+$/, '')}`;
  const problem = trust === 'changed' ? 'has changed' : `is ${trust}`;
  return new TapeError(
    'ERR_HOST_KEY',
    `the host key of ${name} ${problem} (${fingerprint}); check it with the server's owner, then put it in known_hosts`,
  );
}

function loginFailure(error: Error & ClientErrorExtensions, endpoint: Endpoint, route: Route): TapeError {
  if (error.level === 'client-authentication') return loginRefused(route, 'no key was accepted');
  if (error.level === 'client-timeout') return cannotConnect(endpoint, STALLED);
  return cannotConnect(endpoint, /^Connection lost/.test(error.message) ? HUNG_UP : error);
}

/** Any byte is a sign of life. */
function dropWhenSilent(socket: Socket): void {
  let bytesSeen = 0;
  const heartbeat = new Heartbeat(
    { beatMs: SSH_KEEPALIVE_SECONDS * 1000, silenceMs: SILENCE_MS },
    {
      beat() {
        if (socket.bytesRead > bytesSeen) heartbeat.noteHeard();
        bytesSeen = socket.bytesRead;
      },
      silent: () => socket.destroy(),
    },
  );
  heartbeat.start();
  socket.on('close', () => heartbeat.stop());
}

/** The ssh2 client, for a machine without an ssh program and for a program that supplies its own keys. */
export async function connectBuiltinSsh(route: Route): Promise<Transport> {
  const endpoint = { host: route.host, port: route.port ?? 22 };
  const name = knownHostName(endpoint.host, endpoint.port);
  const known = knownKeys(route, name);
  const username = route.user ?? userInfo().username;
  const methods = loginMethods(route, username);
  const socket = await openSocket(endpoint, route);
  const client = new ssh2.Client();
  const started = new Promise<ClientChannel>((resolve, reject) => {
    client.on('error', (error) => {
      // If the agent does not answer, ssh2 tries the next login method.
      if (error.level === 'agent') return;
      reject(loginFailure(error, endpoint, route));
      socket.destroy();
    });
    client.on('close', () => reject(cannotConnect(endpoint, HUNG_UP)));
    client.on('ready', () =>
      client.exec(route.rmtCommand ?? FIND_RMT_COMMAND, (error, channel) =>
        error ? reject(socket.readable ? noRmt(route) : cannotConnect(endpoint, HUNG_UP)) : resolve(channel),
      ),
    );
    client.connect({
      sock: socket,
      username,
      authHandler: methods,
      readyTimeout: CONNECT_TIMEOUT_MS,
      keepaliveInterval: SSH_KEEPALIVE_SECONDS * 1000,
      // ssh2 would count only the replies to its keepalives, which on a slow link wait behind the records.
      keepaliveCountMax: Number.MAX_SAFE_INTEGER,
      algorithms: { serverHostKey: preferKnown(known) },
      hostVerifier(hostKey: Buffer) {
        const trust = checkHostKey(known, hostKey);
        if (trust !== 'trusted') reject(hostKeyError(name, trust, hostKey));
        return trust === 'trusted';
      },
    });
  });
  const channel = await handshakeOn(socket, started, route);
  dropWhenSilent(socket);
  channel.stderr.resume();
  widenWindow(channel);
  const exitStatus = new Promise<unknown>((resolve) => channel.on('exit', resolve).on('close', resolve));
  const hangUp = (): void => {
    client.end();
    socket.destroySoon();
  };
  return {
    link: { ...streamLink(channel, channel), end: hangUp, destroy: () => void socket.destroy() },
    explainEnd: async (answered) => (!answered && (await exitStatus) === 127 ? noRmt(route) : undefined),
  };
}
