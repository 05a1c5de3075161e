import test from 'ava';
import { existsSync } from 'node:fs';
import ssh2 from 'ssh2';
import { openAndClose } from '../../support/devices.js';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { bash, run, succeed, tempPath } from '../../support/programs.js';
import { keptLog } from '../../support/rough-link/routes.js';
import { keyFolder } from '../../support/servers.js';

testWith('ssh')('the ssh server answers uname', async (t) => {
  const { ssh } = await serveInProcess(t);
  t.is(await succeed(ssh, ['localhost', 'uname']), 'Linux\n');
});

for (const command of ['touch FILE', '/etc/rmt; touch FILE', '$(touch FILE)/rmt']) {
  testWith('ssh')(`the ssh server does not execute "${command}"`, async (t) => {
    const { ssh } = await serveInProcess(t);
    const witness = tempPath('ran');
    t.like(await run(ssh, ['localhost', command.replace('FILE', witness)]), { status: 127, stdout: '' });
    t.false(existsSync(witness));
  });
}

test.serial('the ssh server keeps its host key over a restart', async (t) => {
  const first = await serveInProcess(t);
  await first.stop();
  const second = await serveInProcess(t, { data: first.data });
  t.is(second.hostKey, first.hostKey);
});

testWith('ssh')('the ssh server takes only its keys', async (t) => {
  const server = await serveInProcess(t);
  const { stderr } = await run('ssh', [
    '-F/dev/null',
    `-p${server.port('ssh')}`,
    `-i${keyFolder()}/id`,
    `-oUserKnownHostsFile=${server.keys}/known_hosts`,
    '-oBatchMode=yes',
    '127.0.0.1',
    '/etc/rmt',
  ]);
  t.regex(stderr, /Permission denied \(publickey\)/);
});

testWith('ssh')('a client that would rather have a group exchange gets one that works', async (t) => {
  const { ssh } = await serveInProcess(t);
  const env = { SSH_FLAGS: '-oKexAlgorithms=diffie-hellman-group-exchange-sha256,diffie-hellman-group14-sha256' };
  t.is(await succeed(ssh, ['localhost', 'uname'], { env }), 'Linux\n');
});

/** Logs in with a key of this kind and those flags of ssh. Gives the status, and the server's warnings. */
async function logInWith(t, keyFlags, sshFlags) {
  const key = tempPath('id');
  await succeed('ssh-keygen', ['-q', '-N', '', '-f', key, ...keyFlags]);
  const log = keptLog();
  const { ssh, stop } = await serveInProcess(t, { authorizedKeys: `${key}.pub`, logger: log });
  const { status } = await run(ssh, ['localhost', 'uname'], { env: { SSH_FLAGS: `-i ${key} ${sshFlags}` } });
  await stop();
  return { status, warnings: log.lines.map(({ message, reason }) => `${message}: ${reason.split(';')[0]}`) };
}

testWith('ssh')('a short RSA key is disabled', async (t) => {
  const { status, warnings } = await logInWith(t, ['-trsa', '-b1024'], '');
  t.is(status, 255);
  t.is(warnings[0], 'key disabled: it is an RSA key of only 1024 bits');
});

testWith('ssh')('an RSA key logs in with SHA-2, and not with SHA-1', async (t) => {
  const signingWith = (type) => logInWith(t, ['-trsa', '-b2048'], `-oPubkeyAcceptedKeyTypes=${type}`);
  t.deepEqual(await signingWith('rsa-sha2-256'), { status: 0, warnings: [] });
  t.like(await signingWith('ssh-rsa'), { status: 255 });
});

testWith('ssh')('SHA-1 does not guard the packets either', async (t) => {
  const withMac = (mac) => logInWith(t, ['-ted25519'], `-c aes128-ctr -m ${mac}`);
  t.like(await withMac('hmac-sha2-256'), { status: 0 });
  t.like(await withMac('hmac-sha1,hmac-sha1-etm@openssh.com'), { status: 255 });
});

testWith('openssl')("a user's DSA key is disabled, and the server still starts", async (t) => {
  // OpenSSH 10 knows DSA no more.
  const privateKey = await bash('openssl dsaparam -genkey -noout 1024 | openssl pkey -traditional');
  const key = `ssh-dss ${ssh2.utils.parseKey(privateKey).getPublicSSH().toString('base64')}`;
  const log = keptLog();
  const { urls, hostKey } = await serveInProcess(t, { users: [{ name: 'old', right: 'write', key }], logger: log });
  t.like(log.of('key disabled'), [{ user: 'old' }]);
  t.regex(log.of('key disabled')[0].reason, /^it is a DSA key/);
  const opening = openAndClose(`${urls.ssh}/dev/rmt0`, { ssh: { privateKey, hostKey } });
  await t.throwsAsync(opening, { code: 'ERR_LOGIN_REFUSED' });
});
