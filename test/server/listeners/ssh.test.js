import test from 'ava';
import { existsSync } from 'node:fs';
import ssh2 from 'ssh2';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { bash, run, succeed, tempFile, tempPath } from '../../support/programs.js';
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

/** The warnings of a server that takes a key of this kind, after a login with it that signs in that way. */
async function warningsFor(t, keyFlags, signature) {
  const key = tempPath('id');
  await succeed('ssh-keygen', ['-q', '-N', '', '-C', 'web1', '-f', key, ...keyFlags]);
  const log = keptLog();
  const { ssh } = await serveInProcess(t, { authorizedKeys: `${key}.pub`, logger: log });
  await succeed(ssh, ['localhost', 'uname'], { env: { SSH_FLAGS: `-i ${key} -oPubkeyAcceptedKeyTypes=${signature}` } });
  return log.lines.map(({ message, user, reason }) => `${message}: ${user}: ${reason.split(';')[0]}`);
}

testWith('ssh')('a short RSA key and a SHA-1 signature work, with a warning each', async (t) => {
  t.deepEqual(await warningsFor(t, ['-trsa', '-b1024'], 'ssh-rsa'), [
    'weak key: web1: it is an RSA key of only 1024 bits',
    'weak login: web1: the client signed with SHA-1',
  ]);
});

testWith('ssh')('an RSA key that signs with SHA-2 gets no warning', async (t) => {
  t.deepEqual(await warningsFor(t, ['-trsa', '-b2048'], 'rsa-sha2-256'), []);
});

testWith('openssl')('a DSA key is taken, with a warning', async (t) => {
  // OpenSSH 10 knows DSA no more.
  const pem = await bash('openssl dsaparam -genkey -noout 1024 | openssl pkey -traditional');
  const line = `ssh-dss ${ssh2.utils.parseKey(pem).getPublicSSH().toString('base64')} old`;
  const log = keptLog();
  await serveInProcess(t, { authorizedKeys: tempFile('keys', line), logger: log });
  t.like(log.of('weak key'), [{ user: 'old' }]);
  t.regex(log.of('weak key')[0].reason, /^it is a DSA key/);
});
