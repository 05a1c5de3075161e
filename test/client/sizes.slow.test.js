// The library takes each size as a number or as a text.
import test from 'ava';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { copyData, createArchive, createReadStream, createWriteStream, openChanger, openDevice } from 'tapewire';
import { backUp } from 'tapewire/backup';
import { startServer } from 'tapewire/server';
import { tempFile, tempFolder, tempPath } from '../support/programs.js';

const DRIVE = '/dev/nrmt0';
const sampleFile = () => tempFile('sample', Buffer.alloc(30_000, 'text'));

test('a server and a changer take their sizes as texts', async (t) => {
  const sizes = { capacity: '1M', reserve: '2K', driveBuffer: '1M', driveWindow: '64K' };
  const options = { data: tempFolder(), tcp: '127.0.0.1:0', ...sizes };
  const server = await startServer(options);
  t.teardown(server.close);
  await server.reload({ ...options, capacity: '2M' });
  const changer = await openChanger(DRIVE, { dataFolder: options.data });
  t.teardown(changer.close);
  await changer.create('text', { capacity: '1.5K', reserve: '1K' });
  t.like(await changer.list(), [
    { capacity: 2 ** 21, reserve: 2048 },
    { capacity: 1536, reserve: 1024 },
  ]);
  await t.throwsAsync(changer.create('bad', { reserve: 'some' }), { message: /reserve takes a size/ });
});

test('a copy and a device take their sizes as texts', async (t) => {
  const image = tempPath('a.tap');
  await copyData(sampleFile(), image, { recordSize: '2K', window: '1M' });
  const tape = await openDevice(image);
  const file = await openDevice(sampleFile());
  t.teardown(() => Promise.all([tape.close(), file.close()]));
  t.is((await tape.read('1M')).length, 2048);
  await tape.operate('setblk', '1K');
  t.like(await tape.status(), { blockSize: 1024 });
  await t.throwsAsync(tape.operate('fsf', '1K'), { code: 'ERR_USAGE' });
  t.is(await file.seek('1K'), 1024);
});

test('an archive takes the size of its volumes as a text', async (t) => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'file'), Buffer.alloc(30_000));
  const nextVolume = ({ volume }) => join(cwd, `${volume}.tar`);
  await createArchive(join(cwd, '1.tar'), ['file'], { cwd, volumeSize: '20K', window: '1M', nextVolume });
  t.is(statSync(join(cwd, '1.tar')).size, 20_480);
});

const planFor = (tape) => tempFile('plan.toml', `tape = "${tape}"\nfolders = ["${tempFolder()}"]\ncatalog = "catalog"`);

for (const [call, name, attempt] of [
  ['createArchive', 'volumeSize', (path, bad) => createArchive(path, [sampleFile()], bad)],
  ['createArchive', 'window', (path, bad) => createArchive(path, [sampleFile()], bad)],
  ['copyData', 'recordSize', (path, bad) => copyData(sampleFile(), path, bad)],
  ['createWriteStream', 'recordSize', createWriteStream],
  ['createReadStream', 'window', createReadStream],
  ['backUp', 'window', (path, bad) => backUp(planFor(path), bad)],
  ['startServer', 'driveBuffer', (_, bad) => startServer({ data: tempFolder(), tcp: '127.0.0.1:0', ...bad })],
]) {
  test(`${call} refuses a ${name} that is no size, before it writes`, async (t) => {
    const path = tempFile('old.tap', 'old');
    const message = new RegExp(`${name} takes a size such as .*, not "1 mega"`);
    await t.throwsAsync(async () => attempt(path, { [name]: '1 mega' }), { code: 'ERR_USAGE', message });
    t.is(readFileSync(path, 'utf8'), 'old');
  });
}
