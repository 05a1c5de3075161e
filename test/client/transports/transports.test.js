// Stock tar and mt reach a virtual tape by every route.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { idleDataFolder, serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { bash, RMT, RSH, tempFolder } from '../../support/programs.js';
import { realSshd } from '../../support/servers.js';
import { describeTree, plainTree } from '../../support/trees.js';

const testWithSsh = testWith('tar', 'mt-gnu', 'ssh');
const testWithSshd = testWith('tar', 'mt-gnu', 'ssh', 'sshd');

async function restoresSecondArchive(t, shell, env) {
  const first = plainTree(1);
  const second = plainTree(2);
  const target = tempFolder();
  const to = `--rsh-command=${shell} -f localhost:/dev/nrmt0`;
  // tar -z exits before its close has arrived, so the rewind meets a drive that is still busy.
  await bash(
    `tar ${to} -c -C ${first} .; tar ${to} -cz -C ${second} .; mt-gnu ${to} rewind; mt-gnu ${to} fsf 1; tar ${to} -xz -C ${target}`,
    { env },
  );
  t.deepEqual(describeTree(target), describeTree(second));
}

testWithSsh("OpenSSH's client reaches our ssh server", async (t) => {
  const server = await serveInProcess(t);
  await restoresSecondArchive(t, server.ssh);
});

for (const scheme of ['tcp', 'ws', 'ssh']) {
  testWithSsh(`tapewire-rsh reaches our server over ${scheme}`, async (t) => {
    const server = await serveInProcess(t);
    await restoresSecondArchive(t, RSH, server.env(scheme));
  });
}

testWithSshd('tapewire-rsh finds tapewire-rmt behind a real sshd', async (t) => {
  const { data } = await idleDataFolder(t);
  const sshd = await realSshd(t, { env: { TAPEWIRE_DATA: data } });
  await restoresSecondArchive(t, RSH, { TAPEWIRE_SSH: sshd.ssh });
});

testWithSshd('tapewire-rmt works as the forced command of a real sshd', async (t) => {
  const { data } = await idleDataFolder(t);
  const sshd = await realSshd(t);
  const keys = join(sshd.folder, 'id.pub');
  writeFileSync(keys, `restrict,command="${RMT} --data ${data}" ${readFileSync(keys)}`);
  await restoresSecondArchive(t, sshd.ssh);
});
