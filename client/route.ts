import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { dialectNamed, type Dialect, type DialectName } from '../protocol/dialects.js';
import { MAX_CONNECTIONS } from '../protocol/resumption.js';
import type { BufferFigures } from '../shared/device/buffer-figures.js';
import { checkedToken, readTokenFile } from '../shared/link/token-file.js';
import { usageError } from '../shared/system/errors.js';
import { configFolder } from '../shared/system/folders.js';
import { readTextFile } from '../shared/text/text-file.js';
import { parseServerUrl, type Remote, type Scheme } from './address.js';
import type { HostSettings } from './hosts-file.js';

/** Passing any of these selects the built-in ssh client in place of the system's. */
export interface SshOptions {
  privateKey?: string | Buffer;
  passphrase?: string;
  /** The path of an agent's socket. */
  agent?: string;
  /** The path of a known_hosts file; by default the user's and the system's. */
  knownHosts?: string;
  /** The one host key to accept, as `ssh-ed25519 AAAA…`, in place of known_hosts. */
  hostKey?: string;
}

/** How to reach a server. Each option beats its environment variable. */
export interface ConnectOptions {
  /** Where `host:path` addresses go, such as `tcp://127.0.0.1:7420`. `TAPEWIRE_SERVER`. */
  server?: string;
  /** `TAPEWIRE_TOKEN`, or the file in `TAPEWIRE_TOKEN_FILE`. */
  token?: string;
  /** A shell command line that runs ssh. `TAPEWIRE_SSH`. */
  sshCommand?: string;
  /** A single program, called as tar calls it: `PROGRAM host [-l user] command`. */
  rshCommand?: string;
  /** The server program on the far side, when it is none of the usual ones. `TAPEWIRE_RMT`. */
  rmtCommand?: string;
  /** A stock server's operating system, when it cannot be detected. `TAPEWIRE_DIALECT`. */
  dialect?: DialectName;
  ssh?: SshOptions;
  /** A fixed number of connections for a transfer, in place of what measuring finds. `TAPEWIRE_CONNECTIONS`. */
  connections?: number;
  /** PEM certificates to trust for tls:// and wss://, in place of the usual ones. The file in `TAPEWIRE_CA_FILE`. */
  ca?: string | Buffer;
  signal?: AbortSignal;
  /** Called with each notice of a wait, such as for a cartridge that is not yet ready. */
  onNotice?: (text: string) => void;
  /** Called at each close of a drive with the figures of the server's drive buffer, if it has one. */
  onDriveBuffer?: (figures: BufferFigures) => void;
}

/** A server and every setting needed to reach it. */
export interface Route extends Omit<ConnectOptions, 'server' | 'dialect'>, Remote {
  scheme: Scheme;
  dialect: Dialect | undefined;
  /** Set for a connection that resumes a session, joins one beside other connections, or only ends one. */
  purpose?: 'resume' | 'join' | 'goodbye' | undefined;
}

const variable = (name: string): string | undefined => process.env[name] || undefined;

function tokenFor(options: ConnectOptions, host: HostSettings): string | undefined {
  if (options.token !== undefined) return checkedToken(options.token, 'the token option');
  const token = variable('TAPEWIRE_TOKEN');
  if (token) return checkedToken(token, 'TAPEWIRE_TOKEN');
  const file = variable('TAPEWIRE_TOKEN_FILE') ?? host['token-file'];
  return file && readTokenFile(file);
}

function authorityFor(scheme: Scheme, host: HostSettings): string | undefined {
  if (scheme !== 'tls' && scheme !== 'wss') return undefined;
  const file = variable('TAPEWIRE_CA_FILE') ?? host['ca-file'];
  return file && readTextFile(file, 'the certificate authority');
}

function parseConnections(given: string | number, name: string): number {
  const count = Number(given);
  if (Number.isInteger(count) && count >= 1 && count <= MAX_CONNECTIONS) return count;
  throw usageError(`${name} takes a number from 1 to ${MAX_CONNECTIONS}, not "${given}"`);
}

function connectionsFor(options: ConnectOptions, host: HostSettings): number | undefined {
  if (options.connections !== undefined) return parseConnections(options.connections, 'the connections option');
  const text = variable('TAPEWIRE_CONNECTIONS');
  return text ? parseConnections(text, 'TAPEWIRE_CONNECTIONS') : host.connections;
}

/** A `host:path` address goes to the server that the settings name, if they name one. */
function serverFor(remote: Remote, options: ConnectOptions, host: HostSettings): Remote {
  if (remote.scheme || options.rshCommand) return remote;
  const url = options.server ?? variable('TAPEWIRE_SERVER');
  if (url) return parseServerUrl(url, options.server ? 'the server option' : 'TAPEWIRE_SERVER');
  return host.server ?? remote;
}

async function settingsFor(host: string): Promise<HostSettings | undefined> {
  const usual = join(configFolder(), 'hosts.toml');
  const file = variable('TAPEWIRE_HOSTS') ?? (existsSync(usual) ? usual : undefined);
  if (file === undefined) return undefined;
  const { readHostSettings } = await import('./hosts-file.js');
  return readHostSettings(file, host);
}

/** Options beat the environment, which beats the hosts file. */
export async function resolveRoute(remote: Remote, options: ConnectOptions): Promise<Route> {
  const host = (await settingsFor(remote.host)) ?? {};
  const target = serverFor(remote, options, host);
  const scheme = target.scheme ?? 'ssh';
  const dialect = options.dialect ?? variable('TAPEWIRE_DIALECT') ?? host.dialect;
  return {
    ...options,
    ...target,
    scheme,
    user: target.user ?? remote.user,
    token: scheme === 'ssh' ? undefined : tokenFor(options, host),
    ca: options.ca ?? authorityFor(scheme, host),
    sshCommand: options.sshCommand ?? variable('TAPEWIRE_SSH') ?? host['ssh-command'],
    rmtCommand: options.rmtCommand ?? variable('TAPEWIRE_RMT') ?? host['rmt-command'],
    connections: connectionsFor(options, host),
    dialect: dialect ? dialectNamed(dialect) : undefined,
  };
}
