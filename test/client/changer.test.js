import test from 'ava';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { namesInStack } from '../../dist/shared/device/changer.js';
import { openAndClose, withDevice } from '../support/devices.js';
import { textsOn } from '../support/images.js';
import { idleDataFolder, serveInProcess } from '../support/in-process.js';
import { testWith } from '../support/needs.js';
import { LOCAL_SHELL, RMT, talkToRmt } from '../support/programs.js';

async function changerAt(t, address, options) {
  const changer = await openChanger(address, options);
  t.teardown(() => changer.close());
  return changer;
}

const stackOf = async (changer) => namesInStack(await changer.list());

const ROUTES = {
  tcp: ({ urls, token }) => [`${urls.tcp}/dev/rmt0`, { token }],
  WebSocket: ({ urls, token }) => [`${urls.ws}/dev/nrmt0`, { token }],
  ssh: ({ urls, privateKey, hostKey }) => [`${urls.ssh}/dev/rmt0`, { ssh: { privateKey, hostKey } }],
  'tapewire-rmt': ({ data }) => ['h:/dev/rmt0', { sshCommand: LOCAL_SHELL, rmtCommand: `${RMT} --data ${data}` }],
  'no server': ({ data }) => ['/dev/rmt0', { dataFolder: data }],
};

for (const [route, addressOf] of Object.entries(ROUTES)) {
  test.serial(`a tape is made, loaded, protected and deleted over ${route}`, async (t) => {
    const server = await serveInProcess(t);
    const changer = await changerAt(t, ...addressOf(server));
    await changer.create('måndag', { capacity: 1000 });
    await changer.load(['måndag', 'tape0']);
    await changer.protect('måndag');
    t.like(await changer.list(), [
      { name: 'måndag', capacity: 1000, stackPosition: 0, writeProtected: true },
      { stackPosition: 1 },
    ]);
    await changer.unload();
    await t.throwsAsync(changer.delete('måndag'), { code: 'EACCES' });
    await changer.unprotect('måndag');
    await changer.delete('måndag');
    t.false(existsSync(server.image('måndag')));
  });
}

/** Two drives, and a user of each right who has only the first. */
async function sharedServer(t) {
  const users = ['read', 'append', 'write'].map((right) => {
    return { name: right, right, token: right.repeat(8), devices: ['/dev/rmt0'] };
  });
  const server = await serveInProcess(t, { drives: 2, users });
  const as = (right, drive = 0) => changerAt(t, `${server.urls.tcp}/dev/rmt${drive}`, { token: right.repeat(8) });
  const local = await changerAt(t, '/dev/rmt0', { dataFolder: server.data });
  await local.create('spare');
  return { server, as, local };
}

const DEEDS = {
  borrow: (changer) => changer.borrow('spare').then(() => changer.giveBack()),
  load: (changer) => changer.load('tape0'),
  unload: (changer) => changer.unload(),
  create: (changer) => changer.create('new'),
  protect: (changer) => changer.protect('spare'),
  weaken: (changer) => changer.protect('spare', { appendOnly: true }),
  unprotect: (changer) => changer.unprotect('spare'),
  delete: (changer) => changer.delete('spare'),
};
const ALLOWED = {
  read: ['borrow', 'load', 'unload'],
  append: ['borrow', 'load', 'unload', 'create', 'protect'],
  write: Object.keys(DEEDS),
};

for (const [right, allowed] of Object.entries(ALLOWED)) {
  test.serial(`the right ${right} allows only ${allowed.join(', ')}`, async (t) => {
    const changer = await (await sharedServer(t)).as(right);
    for (const [deed, attempt] of Object.entries(DEEDS)) {
      if (allowed.includes(deed)) await t.notThrowsAsync(attempt(changer));
      else await t.throwsAsync(attempt(changer), { code: 'EACCES' }, deed);
    }
  });
}

test.serial("a user neither sees nor touches another's drive and its tape", async (t) => {
  const { as } = await sharedServer(t);
  const changer = await as('write');
  t.deepEqual(
    (await changer.list()).map(({ name }) => name),
    ['spare', 'tape0'],
  );
  for (const deed of ['load', 'borrow', 'protect', 'unprotect', 'delete']) {
    await t.throwsAsync(changer[deed]('tape1'), { code: 'EACCES' });
  }
  await t.throwsAsync((await as('write', 1)).unload(), { code: 'ENOENT' });
});

test.serial('a client cannot free a tape that was made append-only on the server, by any detour', async (t) => {
  const { as, local } = await sharedServer(t);
  const changer = await as('write');
  await changer.protect('spare', { appendOnly: true });
  await changer.unprotect('spare');
  await changer.protect('spare', { appendOnly: true });
  await local.protect('spare', { appendOnly: true });
  await changer.protect('spare');
  await changer.protect('spare', { appendOnly: true });
  await t.throwsAsync(changer.unprotect('spare'), { code: 'EACCES', message: /on the server itself/ });
  await t.throwsAsync(changer.delete('spare'), { code: 'EACCES' });
});

test.serial('a drive that is in use keeps its tape', async (t) => {
  const { server, as } = await sharedServer(t);
  const changer = await as('read');
  await withDevice('/dev/nrmt0', { dataFolder: server.data }, () =>
    t.throwsAsync(changer.load('spare'), { code: 'EBUSY' }),
  );
});

test.serial(
  'nobody can write on a borrowed tape, even after a restart, until the drive has its own back',
  async (t) => {
    const { server, as, local } = await sharedServer(t);
    const toWrite = { dataFolder: server.data, access: 'write' };
    const append = (text) => withDevice('/dev/nrmt0', toWrite, (drive) => drive.write(Buffer.from(text)));
    await local.create('old');
    await local.create('older');
    await local.load(['tape0', 'spare']);
    await append('first');
    const borrower = await as('read');
    await borrower.borrow('old');
    await borrower.borrow('older');
    await server.stop();
    await t.throwsAsync(append('lost'), { code: 'EROFS', message: /give-back/ });
    await local.giveBack();
    await append('second');
    t.deepEqual(await stackOf(local), ['tape0', 'spare']);
    t.deepEqual(textsOn(server.image()), [['first'], ['second'], []]);
  },
);

test.serial('a head that was at the start is there again after a loan, for users of the rewinding name', async (t) => {
  const { server, local } = await sharedServer(t);
  const toWrite = { dataFolder: server.data, access: 'write' };
  const replace = (text) => withDevice('/dev/rmt0', toWrite, (drive) => drive.write(Buffer.from(text)));
  await replace('first');
  await local.borrow('spare');
  await local.giveBack();
  await replace('second');
  t.deepEqual(textsOn(server.image()), [['second'], []]);
});

test.serial('a damaged note of a loan keeps writers out until a tape is loaded', async (t) => {
  const { server, as } = await sharedServer(t);
  const changer = await as('read');
  const openToWrite = () => openAndClose('/dev/nrmt0', { dataFolder: server.data, access: 'write' });
  await changer.borrow('spare');
  writeFileSync(join(server.data, 'loans/rmt-0.json'), '{');
  await t.throwsAsync(openToWrite(), { message: /rmt-0.json is not valid JSON/ });
  await changer.load('tape0');
  await t.notThrowsAsync(openToWrite());
});

test.serial('whoever loads a tape ends the loan, and keeps that tape', async (t) => {
  const { server, local } = await sharedServer(t);
  await local.borrow('spare');
  await local.load('spare');
  await local.giveBack();
  t.deepEqual(await stackOf(local), ['spare']);
  await t.notThrowsAsync(openAndClose('/dev/nrmt0', { dataFolder: server.data, access: 'write' }));
});

test.serial('keepStack keeps the waiting tapes, and never brings the displaced one back', async (t) => {
  const { server, local } = await sharedServer(t);
  await local.create('old');
  await local.load(['tape0', 'spare']);
  await local.load('old', { keepStack: true });
  t.deepEqual(await stackOf(local), ['old', 'spare']);
  await withDevice('/dev/nrmt0', { dataFolder: server.data }, (drive) => drive.operate('offline'));
  await openAndClose('/dev/nrmt0', { dataFolder: server.data });
  t.deepEqual(await stackOf(local), ['spare']);
  await local.load(['tape0', 'spare']);
  await local.load('old');
  t.deepEqual(await stackOf(local), ['old']);
});

test.serial('a wrong argument is refused by name', async (t) => {
  const { local } = await sharedServer(t);
  await t.throwsAsync(local.create('a', { capacity: -1 }), { code: 'ERR_USAGE', message: /"capacity"/ });
  await t.throwsAsync(local.create('a', { capcity: 1 }), { code: 'ERR_USAGE', message: /"capcity"/ });
  await t.throwsAsync(local.load([]), { code: 'ERR_USAGE' });
});

test.serial('a forced command limits the changer to its right and its device', async (t) => {
  const { data } = await idleDataFolder(t);
  const requests = [
    { drive: '/dev/nrmt0', action: 'delete', name: 'tape0' },
    { drive: '/dev/nrmt1', action: 'list' },
    { drive: '/dev/nrmt0', action: 'create', name: '../up' },
    null,
    { drive: '/dev/nrmt0', action: 'create', name: 'new' },
  ].map((request) => `c${JSON.stringify(request).length}\n${JSON.stringify(request)}`);
  const flags = ['--data', data, '--device', '/dev/nrmt0', '--right', 'append'];
  const replies = await talkToRmt(`O/dev/null/tapewire/1\n0\n${requests.join('')}`, flags);
  t.deepEqual(replies.match(/^[AE]\d+$/gm), ['E7420', 'E13', 'E2', 'E22', 'E22', 'A0']);
});

testWith('rmt-tar')('a stock server has no changer', async (t) => {
  const opening = openChanger('h:/dev/nst0', { sshCommand: LOCAL_SHELL, rmtCommand: 'rmt-tar' });
  await t.throwsAsync(opening, { code: 'ENOTSUP', message: /tapewire-rmt/ });
});
