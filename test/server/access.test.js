import test from 'ava';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createArchive, openDevice } from 'tapewire';
import { MARK, record, textsOn } from '../support/images.js';
import { testUnless, testWith, missing } from '../support/needs.js';
import { ROOT, run, succeed, TAPEWIRE, tempFolder } from '../support/programs.js';
import { serve, writeKeyPair } from '../support/servers.js';
import { plainTree } from '../support/trees.js';
import { rawTcp } from '../support/wire.js';

const noNamespaces =
  missing('unshare', 'ip') ??
  ((await run('unshare', ['-rn', 'true'])).status === 0 ? undefined : 'needs network namespaces');

async function withUsers(t, users, flags = []) {
  const folder = tempFolder();
  const config = join(folder, 'server.toml');
  for (const name of ['a', 'b']) mkdirSync(join(folder, name));
  const save = (text) => writeFileSync(config, `drives = 2\nfiles = ["."]\n${text}`);
  save(users);
  const server = await serve(t, ['--config', config, ...flags]);
  const open = (token, name, options) => openDevice(server.urls.tcp + name, { token, ...options });
  return { server, folder, save, open };
}

const user = (name, right, more = '') =>
  `[[users]]\nname = "${name}"\ntoken = "${name}"\nright = "${right}"\n${more}\n`;

test.serial('each token and key has its own devices, folders, right and dialect', async (t) => {
  const keys = writeKeyPair(join(tempFolder(), 'id'));
  const { server, folder, open } = await withUsers(
    t,
    user('ann', 'write', `devices = ["/dev/rmt1"]\nfolders = ["a"]\ndialect = "freebsd"\nkey = "${keys.public}"`) +
      user('rob', 'read'),
  );
  const write = { access: 'write' };
  for (const name of ['/dev/nrmt1', `${folder}/a/x`]) await (await open('ann', name, write)).close();
  for (const name of ['/dev/rmt0', `${folder}/b/x`])
    await t.throwsAsync(open('ann', name, write), { message: /this server has \/dev\/rmt1/ });
  await t.throwsAsync(
    openDevice(`${server.urls.ssh}/dev/rmt0`, { ssh: { privateKey: keys.private, hostKey: server.hostKey } }),
    { code: 'ENOENT' },
  );
  await t.throwsAsync(open('rob', `${folder}/server.toml`), { code: 'EACCES' });
  await t.throwsAsync(open('rob', '/dev/rmt0', write), { message: /may only read/ });
  const reader = await open('rob', '/dev/rmt0');
  for (const operation of ['weof', 'erase', 'mkpart', 'setblk'])
    await t.throwsAsync(reader.operate(operation), { message: /may only read/ });
  await reader.close();
  const client = rawTcp(server.port('tcp'));
  for (const request of ['Tann\n', 'O/dev/nrmt1\n1\n', 'I0\n1\n']) await client.ask(request);
  await client.end();
  t.deepEqual(readFileSync(server.image('tape1')), MARK);
  t.regex(server.output(), /warn refused user=rob peer=127.0.0.1 via=tcp device=\/dev\/rmt0 code=EACCES/);
});

test.serial('the append right can add to a tape or a folder, and change nothing that is there', async (t) => {
  const { server, folder, open } = await withUsers(t, user('app', 'append'));
  writeFileSync(server.image(), Buffer.concat([record('old'), MARK]));
  const tape = await open('app', '/dev/nrmt0', { access: 'read-write' });
  for (const block of [0, 1]) {
    await tape.operate('seek', block);
    for (const change of [tape.write(Buffer.from('x')), tape.operate('weof'), tape.operate('erase')])
      await t.throwsAsync(change, { message: /may only append/ });
    t.is(await tape.tell(), block);
  }
  await tape.operate('fsf');
  await tape.write(Buffer.from('new'));
  await tape.close();
  t.deepEqual(textsOn(server.image()), [['old'], ['new'], []]);

  const [path, options] = [`${folder}/a/x.tar`, { token: 'app', cwd: plainTree(1) }];
  await createArchive(server.urls.tcp + path, ['.'], options);
  const stored = readFileSync(path);
  await t.throwsAsync(createArchive(server.urls.tcp + path, ['empty'], options), { code: 'EACCES' });
  const file = await open('app', path, { access: 'write', truncate: false });
  await t.throwsAsync(file.write(Buffer.from('x')), { code: 'EACCES' });
  await file.close();
  t.deepEqual(readFileSync(path), stored);
});

test.serial(
  'SIGHUP changes who may log in, drops no transfer, and keeps the old settings after a mistake',
  async (t) => {
    const { server, save, open } = await withUsers(t, user('old', 'write'));
    const device = await open('old', '/dev/rmt0', { access: 'write' });
    await device.write(Buffer.from('before'));
    for (const [text, logged] of [
      [`capacity = "1G"\n${user('new', 'write')}`, /keeps its old size.*reloaded/s],
      ['bogus = 1', /reload failed.*bogus/],
    ]) {
      save(text);
      server.child.kill('SIGHUP');
      await server.waitFor(logged);
      await t.throwsAsync(open('old', '/dev/rmt1'), { code: 'ERR_TOKEN' });
      await (await open('new', '/dev/rmt1')).close();
    }
    await device.write(Buffer.from('after'));
    await device.close();
    t.deepEqual(textsOn(server.image()), [['before', 'after'], []]);
  },
);

test.serial('a key with an option that is not enforced is disabled, with a warning', async (t) => {
  const folder = tempFolder();
  const [limited, plain] = ['a', 'b'].map((name) => writeKeyPair(join(folder, name)));
  writeFileSync(
    join(folder, 'keys'),
    `\ufefffrom="10.0.0.1, x",no-pty ${limited.public}\r\n\r\nrestrict ${plain.public} me\r\n`,
  );
  const server = await serve(t, ['--authorized-keys', join(folder, 'keys')]);
  const open = ({ private: privateKey }) =>
    openDevice(`${server.urls.ssh}/dev/rmt0`, { ssh: { privateKey, hostKey: server.hostKey } });
  await t.throwsAsync(open(limited), { code: 'ERR_LOGIN_REFUSED' });
  await (await open(plain)).close();
  t.regex(server.output(), /warn key disabled .*line=1 .*option \\"from\\"/);
});

testWith('openssl')(
  'TLS carries TCP and WebSocket, and the client verifies the certificate and its name',
  async (t) => {
    const [cert, key] = ['cert', 'key'].map((name) => join(tempFolder(), name));
    await succeed('openssl', [
      'req',
      '-x509',
      '-newkey',
      'ed25519',
      '-nodes',
      '-subj',
      '/CN=t',
      '-addext',
      'subjectAltName=IP:127.0.0.1',
      '-out',
      cert,
      '-keyout',
      key,
    ]);
    const server = await serve(t, ['--tls-cert', cert, '--tls-key', key], { listeners: ['tls', 'https'] });
    for (const scheme of ['tls', 'wss']) {
      const address = `${server.urls[scheme]}/dev/rmt0`;
      const env = { TAPEWIRE_TOKEN: server.token, TAPEWIRE_CA_FILE: cert };
      await succeed(TAPEWIRE, ['tar', '-cWf', address, '.'], { env, cwd: plainTree(1, 3_000_000) });
      await t.throwsAsync(openDevice(address, { token: server.token }), { code: 'ERR_CERTIFICATE' });
      await t.throwsAsync(
        openDevice(address.replace('127.0.0.1', 'localhost'), { token: server.token, ca: readFileSync(cert) }),
        { code: 'ERR_CERTIFICATE' },
      );
      await t.throwsAsync(openDevice(address, { token: 'guess', ca: readFileSync(cert) }), { code: 'ERR_TOKEN' });
    }
  },
);

test.serial('connections, time before login and failed logins are limited', async (t) => {
  const server = await serve(t, [
    '--drives',
    '3',
    '--max-connections',
    '2',
    '--login-timeout',
    '1',
    '--max-failed-logins',
    '3',
  ]);
  const open = (drive, token = server.token) => openDevice(`${server.urls.tcp}/dev/rmt${drive}`, { token });
  await rawTcp(server.port('tcp')).closed;
  await server.waitFor(/no login in time/);
  const silent = [rawTcp(server.port('tcp')), rawTcp(server.port('ssh'))];
  await sleep(50);
  const devices = [await open(0), await open(1)];
  await Promise.all(silent.map(({ closed }) => closed));
  await t.throwsAsync(open(2), { code: 'EBUSY', message: /too many connections/ });
  await sleep(1200);
  for (const device of devices) await device.close();
  await sleep(50);
  for (let i = 0; i < 3; i++) await t.throwsAsync(open(0, 'guess'), { code: 'ERR_TOKEN' });
  await t.throwsAsync(open(0), { message: /too many failed logins/ });
});

testUnless(noNamespaces)('a vanished peer frees its drive, and a quiet one keeps it', async (t) => {
  const output = await succeed('unshare', [
    '-rn',
    process.execPath,
    join(ROOT, 'test/support/vanish.js'),
    tempFolder(),
  ]);
  t.is(output, 'quiet: 0 closed\nvanished: connection lost, connection lost\n');
});
