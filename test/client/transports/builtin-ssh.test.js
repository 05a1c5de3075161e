import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { openDevice } from 'tapewire';
import { openAndClose, withDevice } from '../../support/devices.js';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { succeed, tempFile, tempPath } from '../../support/programs.js';
import { realSshd, writeKeyPair } from '../../support/servers.js';

const stranger = writeKeyPair(tempPath('id'));

/** `textFor` makes the known_hosts file from the server's name and key. */
async function serverKnownAs(t, textFor) {
  const server = await serveInProcess(t);
  const knownHosts = tempFile('known_hosts', textFor(`[127.0.0.1]:${server.port('ssh')}`, server.hostKey));
  const logIn = (privateKey = server.privateKey) =>
    openAndClose(`${server.urls.ssh}/dev/rmt0`, { ssh: { privateKey, knownHosts } });
  return { knownHosts, logIn };
}

const UNTRUSTED = [
  ['is not listed', () => '', /is unknown/],
  ['is listed without its port', (_, key) => `127.0.0.1 ${key}`, /is unknown/],
  ['is excepted from a pattern', (host, key) => `*,!${host} ${key}`, /is unknown/],
  ['is listed with another key', (host) => `${host} ${stranger.public}`, /has changed/],
  ['has a revoked key', (host, key) => `${host} ${key}\n@revoked * ${key}`, /is revoked/],
];

for (const [situation, textFor, message] of UNTRUSTED) {
  test.serial(`a host that ${situation} is not trusted`, async (t) => {
    const { logIn } = await serverKnownAs(t, textFor);
    await t.throwsAsync(logIn(), { code: 'ERR_HOST_KEY', message });
  });
}

const listedWithAnother = (host, key) => `other,${host} ${key}\n`;

test.serial('a host that shares its line with another is trusted', async (t) => {
  const { knownHosts, logIn } = await serverKnownAs(t, listedWithAnother);
  await logIn();
  writeFileSync(knownHosts, readFileSync(knownHosts, 'utf8').replace(/,\S+/, ''));
  await t.throwsAsync(logIn(), { code: 'ERR_HOST_KEY' });
});

testWith('ssh-keygen')('a host whose name is hashed is trusted', async (t) => {
  const { knownHosts, logIn } = await serverKnownAs(t, listedWithAnother);
  await succeed('ssh-keygen', ['-H', '-f', knownHosts]);
  t.regex(readFileSync(knownHosts, 'utf8'), /^\|1\|/);
  await t.notThrowsAsync(logIn());
});

test.serial('a key that the server does not take is a refused login', async (t) => {
  const { logIn } = await serverKnownAs(t, listedWithAnother);
  await t.throwsAsync(logIn(stranger.private), { code: 'ERR_LOGIN_REFUSED' });
});

async function fileBehindSshd(t, content) {
  const { port, privateKey, hostKey } = await realSshd(t);
  return { address: `ssh://127.0.0.1:${port}${tempFile('f', content)}`, ssh: { privateKey, hostKey } };
}

testWith('sshd')("a file is read through OpenSSH's server", async (t) => {
  const { address, ssh } = await fileBehindSshd(t, 'abcdef');
  t.is(String(await withDevice(address, { ssh }, (device) => device.read(3))), 'abc');
});

testWith('sshd')("a missing rmt behind OpenSSH's server has its own code", async (t) => {
  const { address, ssh } = await fileBehindSshd(t, '');
  await t.throwsAsync(openDevice(address, { ssh, rmtCommand: '/no/rmt' }), { code: 'ERR_NO_RMT' });
});
