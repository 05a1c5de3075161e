import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { selfSigned } from '../../support/certificate.js';
import { missing, testUnless, testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { run, succeed, TAPEWIRE, tempFile, tempFolder } from '../../support/programs.js';
import { serve } from '../../support/servers.js';
import { plainTree } from '../../support/trees.js';

const test = testWith('openssl');

const tlsServer = oncePerFile(async (t) => {
  const { certFile, keyFile } = await selfSigned();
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

async function statusWith(env) {
  const { urls, token } = await tlsServer();
  return run(TAPEWIRE, ['mt', '-f', `${urls.tls}/dev/rmt0`, 'status'], { env: { TAPEWIRE_TOKEN: token, ...env } });
}

for (const variable of ['SSL_CERT_FILE', 'NODE_EXTRA_CA_CERTS']) {
  test(`the authorities in ${variable} are trusted`, async (t) => {
    const { certFile } = await tlsServer();
    t.like(await statusWith({ [variable]: certFile }), { status: 0 });
  });
}

test('the authorities in SSL_CERT_DIR are trusted', async (t) => {
  const { certFile } = await tlsServer();
  const folder = tempFolder();
  copyFileSync(certFile, join(folder, 'own.pem'));
  await succeed('openssl', ['rehash', folder]);
  t.like(await statusWith({ SSL_CERT_DIR: `/nowhere:${folder}` }), { status: 0 });
});

test('a damaged certificate in the list, or CRLF, hides no other', async (t) => {
  const { ca } = await tlsServer();
  const list = `-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n${ca}`.replaceAll('\n', '\r\n');
  t.like(await statusWith({ SSL_CERT_FILE: tempFile('list', list) }), { status: 0 });
});

test('TAPEWIRE_CA_FILE stands in the place of all other authorities', async (t) => {
  const { certFile } = await tlsServer();
  const other = await selfSigned();
  const { stderr } = await statusWith({ SSL_CERT_FILE: certFile, TAPEWIRE_CA_FILE: other.certFile });
  t.regex(stderr, /certificate .* is not trusted/);
});

const hasMounts = spawnSync('unshare', ['-rm', 'true']).status === 0;
const SYSTEM_LIST = '/etc/ssl/certs/ca-certificates.crt';
const obstacle = hasMounts && existsSync(SYSTEM_LIST) ? missing('openssl') : `needs unshare -rm and ${SYSTEM_LIST}`;

testUnless(obstacle)("the system's authorities are trusted", async (t) => {
  const { urls, token, certFile } = await tlsServer();
  const script = `mount --bind ${certFile} ${SYSTEM_LIST} && exec ${TAPEWIRE} mt -f ${urls.tls}/dev/rmt0 status`;
  const env = { TAPEWIRE_TOKEN: token, SSL_CERT_FILE: '', SSL_CERT_DIR: '' };
  t.like(await run('unshare', ['-rm', 'sh', '-c', script], { env }), { status: 0, stderr: '' });
});
