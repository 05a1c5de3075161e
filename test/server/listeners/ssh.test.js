import test from 'ava';
import { existsSync } from 'node:fs';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { run, succeed, tempPath } from '../../support/programs.js';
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
