import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { generateKeyPair } from '../../dist/server/host-key.js';
import { findProgram } from '../../dist/shared/system/programs.js';
import { PATH_WITH_OUR_PROGRAMS, start, TAPEWIRE, tempFolder } from './programs.js';
import { LOOPBACK } from './wan.js';

export function writeKeyPair(path) {
  const pair = generateKeyPair();
  writeFileSync(path, pair.private, { mode: 0o600 });
  writeFileSync(`${path}.pub`, `${pair.public}\n`);
  return pair;
}

/** An ssh that knows one key and one host, as a single program: that is all tar's --rsh-command takes. */
export function sshProgram(folder, port, hostKey, address = LOOPBACK.address) {
  writeFileSync(join(folder, 'known_hosts'), `[${address}]:${port} ${hostKey}\n`);
  const options = [
    `UserKnownHostsFile=${folder}/known_hosts`,
    `HostName=${address}`,
    'IdentitiesOnly=yes',
    'BatchMode=yes',
  ];
  const path = join(folder, 'ssh');
  const flags = `-F /dev/null -p ${port} -i ${folder}/id ${options.map((option) => `-o ${option}`).join(' ')}`;
  writeFileSync(path, `#!/bin/sh\nexec ssh $SSH_FLAGS ${flags} "$@"\n`, { mode: 0o755 });
  return path;
}

/** A folder with a new key pair, `id` and `id.pub`. */
export function keyFolder() {
  const keys = tempFolder();
  writeKeyPair(join(keys, 'id'));
  return keys;
}

/** All that a client needs to reach a running server, which takes the key in the folder `keys`. */
export function waysToReach({ data, urls, keys, address }) {
  const port = (scheme) => Number(urls[scheme].split(':').at(-1));
  const tokenFile = join(data, 'token');
  const hostKey = urls.ssh ? readFileSync(join(data, 'ssh_host_key.pub'), 'utf8').trim() : undefined;
  const ssh = urls.ssh ? sshProgram(keys, port('ssh'), hostKey, address) : undefined;
  return {
    data,
    urls,
    port,
    tokenFile,
    ssh,
    keys,
    hostKey,
    privateKey: readFileSync(join(keys, 'id'), 'utf8'),
    token: readFileSync(tokenFile, 'utf8').trim(),
    image: (name = 'tape0') => join(data, 'tapes', `${name}.tap`),
    /** The environment that sends host:path addresses to this server. */
    env(scheme = 'tcp') {
      const env = { TAPEWIRE_SERVER: urls[scheme], TAPEWIRE_TOKEN_FILE: tokenFile };
      if (ssh) env.TAPEWIRE_SSH = ssh;
      return env;
    },
  };
}

/** Runs `tapewire serve` on free ports of the far one of `hosts`, until the test ends. */
export async function serve(
  t,
  flags = [],
  {
    data = tempFolder(),
    env,
    listeners = ['tcp', 'ssh', 'http'],
    fileLimit,
    program = TAPEWIRE,
    hosts = LOOPBACK,
  } = {},
) {
  const keys = keyFolder();
  const listen = listeners.flatMap((kind) => [`--${kind}`, `${hosts.address}:0`]);
  const command = [program, 'serve', '--data', data, ...listen, '--authorized-keys', join(keys, 'id.pub'), ...flags];
  const limit = fileLimit ? `ulimit -f ${Math.ceil(fileLimit / 1024)}; ` : '';
  const server = start('bash', ['-c', `${limit}exec "$@"`, 'bash', ...hosts.far, ...command], { env });
  const stop = (signal = 'SIGTERM') => {
    server.child.kill(signal);
    return server.done;
  };
  t.teardown(() => stop());
  await server.waitFor(/ {2}token .*\n/);
  const urls = {};
  for (const [, url, scheme] of server.output().matchAll(/listening +((\w+):\/\/\S+)/g)) urls[scheme] = url;
  return { ...server, ...waysToReach({ data, urls, keys, address: hosts.address }), stop };
}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Runs OpenSSH's own server, with our programs on its PATH. */
export async function realSshd(t, { env = {}, hosts = LOOPBACK } = {}) {
  const folder = tempFolder();
  const port = await freePort();
  const hostKey = writeKeyPair(join(folder, 'host')).public;
  const { private: privateKey } = writeKeyPair(join(folder, 'id'));
  const variables = {
    PATH: PATH_WITH_OUR_PROGRAMS,
    HOME: folder,
    XDG_DATA_HOME: folder,
    XDG_CONFIG_HOME: folder,
    ...env,
  };
  const assignments = Object.entries(variables).map(([name, value]) => `"${name}=${value}"`);
  const settings = [
    `ListenAddress ${hosts.address}:${port}`,
    `HostKey ${folder}/host`,
    `AuthorizedKeysFile ${folder}/id.pub`,
    `SetEnv ${assignments.join(' ')}`,
    'PidFile none',
    'StrictModes no',
    'UsePAM no',
    'PasswordAuthentication no',
    'KbdInteractiveAuthentication no',
  ];
  writeFileSync(join(folder, 'config'), settings.join('\n'));
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
  const server = start('env', [...hosts.far, findProgram('sshd'), '-D', '-e', '-f', join(folder, 'config')]);
  t.teardown(() => server.child.kill());
  await server.waitFor(/Server listening/);
  return {
    pid: server.child.pid,
    port,
    folder,
    hostKey,
    privateKey,
    user: userInfo().username,
    ssh: sshProgram(folder, port, hostKey, hosts.address),
  };
}

/** Replaces the faults of a server that was started for testing. */
export async function injectFaults({ urls, token }, faults) {
  const request = { method: 'POST', headers: { Authorization: `Bearer ${token}` }, body: JSON.stringify(faults) };
  const response = await fetch(`${urls.ws.replace('ws', 'http')}/api/faults`, request);
  if (!response.ok) throw new Error(`the server refused the faults with status ${response.status}`);
}
