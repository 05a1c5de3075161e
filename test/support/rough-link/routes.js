// Every way to a server, each through a relay that can be made to break.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { selfSigned } from '../certificate.js';
import { idleDataFolder, serveInProcess } from '../in-process.js';
import { PATH_WITH_OUR_PROGRAMS, RMT, tempFolder } from '../programs.js';
import { realSshd, sshProgram } from '../servers.js';
import { roughRelay } from './relay.js';

export const ROUTES = ['tcp', 'tls', 'ws', 'wss', 'ssh', 'sshd', 'forced'];
const ANY_PORT = '127.0.0.1:0';

/** A logger that keeps its lines as objects. */
export function keptLog() {
  const lines = [];
  const keep = (message, fields) => lines.push({ message, ...fields });
  return { lines, info: keep, warn: keep, of: (message) => lines.filter((line) => line.message === message) };
}

async function toOurServer(t, scheme, serverOptions) {
  const isSecure = scheme === 'tls' || scheme === 'wss';
  const { certFile, keyFile } = isSecure ? await selfSigned() : {};
  const secure = isSecure && { tls: ANY_PORT, https: ANY_PORT, tlsCert: certFile, tlsKey: keyFile };
  const log = keptLog();
  const server = await serveInProcess(t, { ...secure, logger: log, ...serverOptions });
  const relay = await roughRelay(t, server.port(scheme));
  const url = `${scheme}://127.0.0.1:${relay.port}`;
  const { token, privateKey, hostKey } = server;
  const env = { TAPEWIRE_SERVER: url, TAPEWIRE_TOKEN: token, TAPEWIRE_CA_FILE: certFile ?? '' };
  if (scheme === 'ssh') env.TAPEWIRE_SSH = sshProgram(server.keys, relay.port, hostKey);
  const options = { server: url, token, ca: certFile && readFileSync(certFile), ssh: { privateKey, hostKey } };
  return { server, log, relay, data: server.data, env, options };
}

async function toSshd(t, { isForced, peerTimeout = 90, resumeTimeout = 60, flags = '' }) {
  const { data } = await idleDataFolder(t);
  const logFile = join(tempFolder(), 'log');
  const settings = {
    TAPEWIRE_SERVE_PEER_TIMEOUT: Math.max(2, peerTimeout),
    TAPEWIRE_SERVE_RESUME_TIMEOUT: resumeTimeout,
    TAPEWIRE_SERVE_LOG_FILE: logFile,
  };
  const sshd = await realSshd(t, { env: isForced ? settings : { ...settings, TAPEWIRE_DATA: data } });
  const keys = join(sshd.folder, 'id.pub');
  if (isForced) writeFileSync(keys, `restrict,command="${RMT} --data ${data} ${flags}" ${readFileSync(keys)}`);
  const relay = await roughRelay(t, sshd.port);
  const sshCommand = sshProgram(sshd.folder, relay.port, sshd.hostKey);
  return { sshd, logFile, relay, data, env: { TAPEWIRE_SSH: sshCommand }, options: { sshCommand } };
}

/** `env` sends `localhost:PATH` along the route, and `options` does so for the library, with the built-in ssh. */
export async function roughRoute(t, name, serverOptions = {}) {
  const isBehindSshd = name === 'sshd' || name === 'forced';
  const route = isBehindSshd
    ? await toSshd(t, { ...serverOptions, isForced: name === 'forced' })
    : await toOurServer(t, name, serverOptions);
  const image = (tape = 'tape0') => join(route.data, 'tapes', `${tape}.tap`);
  return { ...route, image, env: { ...route.env, PATH: PATH_WITH_OUR_PROGRAMS } };
}
