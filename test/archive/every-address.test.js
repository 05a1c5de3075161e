import test from 'ava';
import { join } from 'node:path';
import { archiveSuite } from '../support/archive-suite.js';
import { testWith } from '../support/needs.js';
import { LOCAL_SHELL, tempFolder } from '../support/programs.js';
import { serve } from '../support/servers.js';

test.serial('a local file', (t) => t.notThrowsAsync(archiveSuite(join(tempFolder(), 'a.tar'))));
test.serial('a local image', (t) => t.notThrowsAsync(archiveSuite(join(tempFolder(), 'a.tap'), { isTape: true })));

for (const scheme of ['tcp', 'ws', 'ssh']) {
  test.serial(`a virtual tape over ${scheme}`, async (t) => {
    const { urls, token, privateKey, hostKey } = await serve(t);
    const connect = { token, ssh: { privateKey, hostKey } };
    await t.notThrowsAsync(
      archiveSuite(`${urls[scheme]}/dev/rmt0`, { connect, isTape: true, noRewind: `${urls[scheme]}/dev/nrmt0` }),
    );
  });
}

test.serial('an exported file', async (t) => {
  const folder = tempFolder();
  const { urls, token } = await serve(t, ['--files', folder]);
  await t.notThrowsAsync(archiveSuite(`${urls.tcp}${folder}/a.tar`, { connect: { token } }));
});

for (const rmtCommand of ['rmt-tar', 'rmt-dump']) {
  testWith(rmtCommand)(`a file behind ${rmtCommand}`, (t) =>
    t.notThrowsAsync(archiveSuite(`host:${tempFolder()}/a`, { connect: { sshCommand: LOCAL_SHELL, rmtCommand } })),
  );
}
