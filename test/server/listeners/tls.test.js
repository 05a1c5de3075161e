import { readFileSync } from 'node:fs';
import { openDevice } from 'tapewire';
import { testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { run, succeed, TAPEWIRE, tempPath } from '../../support/programs.js';
import { serve } from '../../support/servers.js';
import { plainTree } from '../../support/trees.js';

const test = testWith('openssl');

/** Its certificate is signed by itself, and names only 127.0.0.1. */
const tlsServer = oncePerFile(async (t) => {
  const certFile = tempPath('cert');
  const keyFile = tempPath('key');
  const request = 'req -x509 -newkey ed25519 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1'.split(' ');
  await succeed('openssl', [...request, '-out', certFile, '-keyout', keyFile]);
  const { urls, token } = await serve(t, ['--tls-cert', certFile, '--tls-key', keyFile], {
    listeners: ['tls', 'https'],
  });
  return { urls, token, certFile, ca: readFileSync(certFile) };
});

for (const scheme of ['tls', 'wss']) {
  test(`${scheme} carries an archive both ways`, async (t) => {
    const { urls, token, certFile } = await tlsServer();
    const options = { env: { TAPEWIRE_TOKEN: token, TAPEWIRE_CA_FILE: certFile }, cwd: plainTree(1, 3_000_000) };
    const { status, stderr } = await run(TAPEWIRE, ['tar', '-cWf', `${urls[scheme]}/dev/rmt0`, '.'], options);
    t.is(status, 0, stderr);
  });

  test(`over ${scheme}, the client refuses a certificate that it has no reason to trust`, async (t) => {
    const { urls, token } = await tlsServer();
    await t.throwsAsync(openDevice(`${urls[scheme]}/dev/rmt0`, { token }), { code: 'ERR_CERTIFICATE' });
  });

  test(`over ${scheme}, the client refuses a certificate for another name`, async (t) => {
    const { urls, token, ca } = await tlsServer();
    const byAnotherName = urls[scheme].replace('127.0.0.1', 'localhost');
    await t.throwsAsync(openDevice(`${byAnotherName}/dev/rmt0`, { token, ca }), { code: 'ERR_CERTIFICATE' });
  });

  test(`over ${scheme}, the server still wants its token`, async (t) => {
    const { urls, ca } = await tlsServer();
    await t.throwsAsync(openDevice(`${urls[scheme]}/dev/rmt0`, { token: 'guess', ca }), { code: 'ERR_TOKEN' });
  });
}
