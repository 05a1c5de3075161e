// Each token and key has its own devices, folders, right and dialect.
import test from 'ava';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive, openDevice } from 'tapewire';
import { openAndClose, TAPE_CHANGES, withDevice } from '../../support/devices.js';
import { MARK, record, textsOn } from '../../support/images.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { tempFolder, tempPath } from '../../support/programs.js';
import { serve, writeKeyPair } from '../../support/servers.js';
import { plainTree } from '../../support/trees.js';
import { userEntry } from '../../support/users.js';
import { rawTcp } from '../../support/wire.js';

const folder = tempFolder();
const annsKey = writeKeyPair(tempPath('id'));
const ANN_WRITING = { token: 'ann', access: 'write' };

const sharedServer = oncePerFile((t) => {
  for (const name of ['a', 'b']) mkdirSync(join(folder, name));
  const settings = [
    'drives = 3',
    'files = ["."]',
    userEntry(
      'ann',
      'write',
      'devices = ["/dev/rmt1"]',
      'folders = ["a"]',
      'dialect = "freebsd"',
      `key = "${annsKey.public}"`,
    ),
    userEntry('rob', 'read'),
    userEntry('app', 'append'),
  ];
  const config = join(folder, 'server.toml');
  writeFileSync(config, settings.join('\n'));
  return serve(t, ['--config', config]);
});

async function addressOf(name) {
  const { urls } = await sharedServer();
  return urls.tcp + name;
}

const ANNS_LIMITS = [
  { kind: 'drive', own: '/dev/nrmt1', other: '/dev/rmt0' },
  { kind: 'folder', own: `${folder}/a/x`, other: `${folder}/b/x` },
];

for (const { kind, own, other } of ANNS_LIMITS) {
  test.serial(`a token opens its own ${kind}, and no other`, async (t) => {
    await t.notThrowsAsync(openAndClose(await addressOf(own), ANN_WRITING));
    await t.throwsAsync(openDevice(await addressOf(other), ANN_WRITING), { message: /this server has \/dev\/rmt1/ });
  });
}

test.serial("a key has its user's limits", async (t) => {
  const { urls, hostKey } = await sharedServer();
  const ssh = { privateKey: annsKey.private, hostKey };
  await t.throwsAsync(openDevice(`${urls.ssh}/dev/rmt0`, { ssh }), { code: 'ENOENT' });
});

test.serial("a user's dialect numbers the operations", async (t) => {
  const server = await sharedServer();
  const client = rawTcp(server.port('tcp'));
  // Operation 0 writes a filemark on FreeBSD, and resets the drive on Linux.
  for (const request of ['Tann\n', 'O/dev/nrmt1\n1\n', 'I0\n1\n']) await client.ask(request);
  await client.end();
  t.deepEqual(readFileSync(server.image('tape1')), MARK);
});

test.serial('the settings cannot be read, though their folder is exported', async (t) => {
  await t.throwsAsync(openDevice(await addressOf(`${folder}/server.toml`), { token: 'rob' }), { code: 'EACCES' });
});

test.serial('the read right opens nothing for writing', async (t) => {
  const address = await addressOf('/dev/rmt0');
  await t.throwsAsync(openDevice(address, { token: 'rob', access: 'write' }), { message: /may only read/ });
});

for (const operation of ['weof', 'erase', 'mkpart', 'setblk']) {
  test.serial(`the read right does not allow ${operation}`, async (t) => {
    await withDevice(await addressOf('/dev/rmt0'), { token: 'rob' }, async (device) => {
      await t.throwsAsync(device.operate(operation), { message: /may only read/ });
    });
  });
}

test.serial('the append right writes a tape only at the end of its data', async (t) => {
  const image = (await sharedServer()).image('tape2');
  writeFileSync(image, Buffer.concat([record('old'), MARK]));
  await withDevice(await addressOf('/dev/nrmt2'), { token: 'app', access: 'read-write' }, async (device) => {
    for (const block of [0, 1]) {
      await device.operate('seek', block);
      for (const change of TAPE_CHANGES) await t.throwsAsync(change(device), { message: /may only append/ });
      t.is(await device.tell(), block);
    }
    await device.operate('fsf');
    await device.write(Buffer.from('new'));
  });
  t.deepEqual(textsOn(image), [['old'], ['new'], []]);
});

test.serial('the append right can make a file, and then neither replace nor change it', async (t) => {
  const path = `${folder}/a/x.tar`;
  const address = await addressOf(path);
  const options = { token: 'app', cwd: plainTree(1) };
  await createArchive(address, ['.'], options);
  const stored = readFileSync(path);
  await t.throwsAsync(createArchive(address, ['empty'], options), { code: 'EACCES' });
  await withDevice(address, { token: 'app', access: 'write', truncate: false }, async (file) => {
    await t.throwsAsync(file.write(Buffer.from('x')), { code: 'EACCES' });
  });
  t.deepEqual(readFileSync(path), stored);
});
