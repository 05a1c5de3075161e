// Each way of failing to connect has its own message.
import test from 'ava';
import { readFileSync } from 'node:fs';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { RMT, RSH, run, shellScript } from '../../support/programs.js';
import { freePort, keyFolder, realSshd } from '../../support/servers.js';

/** The message goes to the user in one line, and tar gets an error reply. */
async function failsWith(t, env, message) {
  const { stdout, stderr } = await run(RSH, ['localhost', '/etc/rmt'], { env, input: 'O/dev/rmt5\n0\n' });
  t.regex(stderr, message);
  t.regex(stderr, /^tapewire-rsh: .*\n$/);
  t.regex(stdout, /^E\d+\n/);
}

test.serial('a missing ssh program is named', async (t) => {
  await failsWith(t, { TAPEWIRE_SSH: '/no/such/ssh -v' }, /no ssh program/);
});

testWith('ssh', 'sshd')('a key that sshd refuses is named', async (t) => {
  const sshd = await realSshd(t);
  const [sshCommand] = readFileSync(sshd.ssh, 'utf8').match(/ssh \$SSH_FLAGS.*(?= "\$@")/);
  const withAnotherKey = sshCommand.replace(/-i \S+/, `-i ${keyFolder()}/id`);
  await failsWith(t, { TAPEWIRE_SSH: withAnotherKey }, /refused the login/);
});

test.serial('a host without rmt is named, with the programs that were tried', async (t) => {
  const ssh = shellScript('echo "sh: not found" >&2; exit 127');
  await failsWith(t, { TAPEWIRE_SSH: ssh }, /no rmt program .*tried tapewire-rmt, \/etc\/rmt, \/usr\/sbin\/rmt/);
});

testWith('ssh', 'sshd')('a wrong TAPEWIRE_RMT is named', async (t) => {
  const sshd = await realSshd(t);
  await failsWith(t, { TAPEWIRE_SSH: sshd.ssh, TAPEWIRE_RMT: '/no/rmt' }, /no rmt program .*tried \/no\/rmt/);
});

test.serial("a login script's banner is quoted", async (t) => {
  const ssh = shellScript(`printf '\\nAuthorized use \\033[1monly\\n'; exec '${RMT}'`);
  await failsWith(t, { TAPEWIRE_SSH: ssh }, /printed "Authorized use \\033\[1monly"/);
});

test.serial('an unknown device is named, with those that the server has', async (t) => {
  const server = await serveInProcess(t);
  await failsWith(t, server.env('tcp'), /no such device; this server has \/dev\/rmt0/);
});

for (const scheme of ['tcp', 'ws']) {
  test.serial(`a wrong token over ${scheme} is named`, async (t) => {
    const server = await serveInProcess(t);
    await failsWith(t, { ...server.env(scheme), TAPEWIRE_TOKEN: 'guess' }, /wrong token/);
  });
}

test.serial('a missing token is named', async (t) => {
  const server = await serveInProcess(t);
  await failsWith(t, { TAPEWIRE_SERVER: server.urls.tcp }, /needs a token/);
});

test.serial('a closed port is named', async (t) => {
  await failsWith(t, { TAPEWIRE_SERVER: `tcp://127.0.0.1:${await freePort()}` }, /connection refused/);
});

test.serial('a port that speaks ssh in place of rmt is named', async (t) => {
  const server = await serveInProcess(t);
  await failsWith(t, { TAPEWIRE_SERVER: `tcp://127.0.0.1:${server.port('ssh')}` }, /said "SSH-2.0.*not rmt/);
});
