import test from 'ava';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { testWith } from '../../support/needs.js';
import { bash, RMT, RSH, run, succeed, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { realSshd, serve } from '../../support/servers.js';
import { describeTree, plainTree } from '../../support/trees.js';

async function restoresSecondArchive(t, shell, env) {
  const [first, second, target] = [plainTree(1), plainTree(2), tempFolder()];
  const to = `--rsh-command=${shell} -f localhost:/dev/nrmt0`;
  // tar -z exits before its close has arrived, so the rewind meets a drive that is still busy.
  await bash(
    `tar ${to} -c -C ${first} .; tar ${to} -cz -C ${second} .; mt-gnu ${to} rewind; mt-gnu ${to} fsf 1; tar ${to} -xz -C ${target}`,
    { env },
  );
  t.deepEqual(describeTree(target), describeTree(second));
}

testWith(
  'tar',
  'mt-gnu',
  'ssh',
)("OpenSSH's client against our ssh server", async (t) => {
  await restoresSecondArchive(t, (await serve(t)).ssh);
});

for (const scheme of ['tcp', 'ws', 'ssh']) {
  testWith(
    'tar',
    'mt-gnu',
    'ssh',
  )(`tapewire-rsh over ${scheme}`, async (t) => {
    await restoresSecondArchive(t, RSH, (await serve(t)).env(scheme));
  });
}

for (const scheme of ['tcp', 'ws']) {
  test.serial(`records stay intact over ${scheme} while the server frees the chunks they came in`, async (t) => {
    const [server, cwd] = [await serve(t), tempFolder()];
    const content = seeded(scheme).bytes(12 << 20);
    writeFileSync(join(cwd, 'sent'), content);
    // Records that lie within one chunk, and records that span several.
    for (const size of ['10K', '3M']) {
      await bash(`${TAPEWIRE} dd if=sent of=h:/dev/rmt0 bs=${size}; ${TAPEWIRE} dd if=h:/dev/rmt0 bs=${size} >back`, {
        cwd,
        env: server.env(scheme),
      });
      t.true(readFileSync(join(cwd, 'back')).equals(content), size);
    }
  });
}

testWith(
  'tar',
  'mt-gnu',
  'ssh',
  'sshd',
)('tapewire-rmt behind a real sshd, found by tapewire-rsh and as a forced command', async (t) => {
  const { data, stop } = await serve(t);
  await stop();
  const sshd = await realSshd(t, { env: { TAPEWIRE_DATA: data } });
  await restoresSecondArchive(t, RSH, { TAPEWIRE_SSH: sshd.ssh });
  const keys = join(sshd.folder, 'id.pub');
  writeFileSync(keys, `restrict,command="${RMT} --data ${data}" ${readFileSync(keys)}`);
  await succeed('mt-gnu', [`--rsh-command=${sshd.ssh}`, '-f', 'localhost:/dev/nrmt0', 'rewind']);
  await restoresSecondArchive(t, sshd.ssh);
});

testWith('ssh')('the ssh server answers uname, executes nothing, and takes only its keys', async (t) => {
  const [server, stranger] = [await serve(t), await serve(t)];
  const witness = join(tempFolder(), 'ran');
  t.is(await succeed(server.ssh, ['localhost', 'uname']), 'Linux\n');
  for (const command of [`touch ${witness}`, `/etc/rmt; touch ${witness}`, `$(touch ${witness})/rmt`]) {
    t.like(await run(server.ssh, ['localhost', command]), { status: 127, stdout: '' });
  }
  t.is(statSync(witness, { throwIfNoEntry: false }), undefined);
  await server.stop();
  const again = await serve(t, [], { data: server.data });
  t.is(again.hostKey, server.hostKey);
  const refused = await run('ssh', [
    '-F/dev/null',
    `-p${again.port('ssh')}`,
    `-i${stranger.keys}/id`,
    `-oUserKnownHostsFile=${again.keys}/known_hosts`,
    '-oBatchMode=yes',
    '127.0.0.1',
    '/etc/rmt',
  ]);
  t.regex(refused.stderr, /Permission denied \(publickey\)/);
});

testWith('tar')('the tar command that the server prints works when pasted, and never overwrites a tape', async (t) => {
  const data = join(tempFolder(), "it's here");
  for (const mode of ['-cvf', '-tvf']) {
    const server = await serve(t, [], { data });
    const [command] = await server.waitFor(/TAPEWIRE_SERVER=.*\n/);
    t.true(command.includes(mode));
    t.regex(await bash(command, { cwd: tempFolder() }), /README\.md\n$/);
    await server.stop();
  }
});
