// A tape image is a tape to our local commands, and a plain file over rmt. Its backups are guarded in both ways.
import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive } from 'tapewire';
import { backUp } from 'tapewire/backup';
import { serveInProcess } from '../../support/in-process.js';
import { localSite } from '../../support/local-site.js';
import { rawTcp } from '../../support/wire.js';

const EACCES = 13;

async function servedImage(t) {
  const site = localSite();
  const server = await serveInProcess(t, { auth: false, files: [site.cwd] });
  const client = rawTcp(server.port('tcp'));
  t.teardown(() => client.socket.destroy());
  const image = join(site.cwd, 't.tap');
  return { ...site, client, image, address: server.urls.tcp + image };
}

test.serial('an image with a backup is not opened for writing over rmt, but can be read', async (t) => {
  const { planFile, source, client, image, address } = await servedImage(t);
  await backUp(planFile);
  const before = readFileSync(image);
  for (const flags of ['577 O_WRONLY|O_CREAT|O_TRUNC', '1 O_WRONLY', '2 O_RDWR']) {
    t.like(await client.ask(`O${image}\n${flags}\n`), { errno: EACCES }, flags);
  }
  const refusal = { code: 'EACCES', message: /this tape image has a Tapewire backup/ };
  await t.throwsAsync(createArchive(address, ['a'], { cwd: source }), refusal);
  t.true(readFileSync(image).equals(before));
  await client.ask(`O${image}\n0 O_RDONLY\n`);
  t.deepEqual((await client.ask('R512\n')).data, before.subarray(0, 512));
});

test.serial('a local tar -c does not replace an image with a backup', async (t) => {
  const { planFile, cwd, attempt } = localSite();
  await backUp(planFile);
  const before = readFileSync(join(cwd, 't.tap'));
  const { status, stderr } = await attempt('tar -cf t.tap src');
  t.is(status, 2);
  t.regex(stderr, /would destroy a Tapewire backup/);
  t.true(readFileSync(join(cwd, 't.tap')).equals(before));
});

test.serial('an image with a plain archive is replaced over rmt', async (t) => {
  const { source, client, image } = await servedImage(t);
  await createArchive(image, ['a'], { cwd: source });
  t.deepEqual(await client.ask(`O${image}\n577 O_WRONLY|O_CREAT|O_TRUNC\n`), { ok: 0 });
  await client.ask('W3\n', Buffer.from('new'));
  await client.ask('C\n');
  t.is(readFileSync(image, 'utf8'), 'new');
});

test.serial('an image whose backup lies behind a plain archive is not replaced over rmt', async (t) => {
  const { planFile, source, client, image } = await servedImage(t);
  await createArchive(image, ['a'], { cwd: source });
  await backUp(planFile);
  const before = readFileSync(image);
  t.like(await client.ask(`O${image}\n577 O_WRONLY|O_CREAT|O_TRUNC\n`), { errno: EACCES });
  await client.ask('C\n');
  t.true(readFileSync(image).equals(before));
});

test.serial('an image whose backup lies behind damaged framing is not replaced over rmt', async (t) => {
  const { planFile, source, image, address } = await servedImage(t);
  await createArchive(image, ['a'], { cwd: source, blockingFactor: 1 });
  await backUp(planFile);
  const damaged = readFileSync(image).fill(7, 520, 521);
  writeFileSync(image, damaged);
  await t.throwsAsync(createArchive(address, ['a'], { cwd: source }), { code: 'EACCES', message: /image is damaged/ });
  t.true(readFileSync(image).equals(damaged));
});
