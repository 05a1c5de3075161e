// The tests are serial, since they change this process's clock.
import ava from 'ava';
import { mkdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { backUp, verify } from 'tapewire/backup';
import { Catalog } from '../../../dist/backup/catalog/catalog.js';
import { dryRunBackup } from '../../../dist/backup/running/dry-run.js';
import { readPlan } from '../../../dist/backup/plan/plan.js';
import { Shelf } from '../../../dist/backup/rotation/shelf.js';
import { listLines } from '../../../dist/cli/tape/lines.js';
import { readSettingsFile } from '../../../dist/server/settings/file.js';
import { TAPE_CHANGES, withDevice } from '../../support/devices.js';
import { tempFile, tempFolder } from '../../support/folders.js';
import { MARK, record } from '../../support/images.js';
import { idleDataFolder, serveInProcess } from '../../support/in-process.js';
import { withClock } from '../../support/mishaps/world.js';
import { talkToRmt } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { userEntry } from '../../support/users.js';

const test = ava.serial;
const DAY = 86_400_000;
const ANN = { name: 'ann', token: 'ann', right: 'append', recycleAfter: '90 days', devices: ['/dev/rmt0'] };
const BOB = { ...ANN, name: 'bob', token: 'bob' };
const TOO_YOUNG = /may be recycled from \d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/;

const onDay = (day, work) => withClock(day * DAY, work);
const file = (text) => Buffer.concat([record(text), MARK]);

/** A server whose one tape is shared, and has a file of ann's from day 0. */
async function site(t, { ann } = {}) {
  const users = [{ ...ANN, ...ann }, BOB];
  const server = await serveInProcess(t, { users, sharedTapes: ['tape0'], ssh: undefined });
  const address = `${server.urls.tcp}/dev/rmt0`;
  const changer = await openChanger(address, { token: 'ann' });
  t.teardown(() => changer.close());
  const use = (action, token = 'ann') => withDevice(address, { token, access: 'read-write' }, action);
  const write = (text, token) => use((device) => device.write(Buffer.from(text)), token);
  const append = (text, token) =>
    use((device) => device.operate('eod').then(() => device.write(Buffer.from(text))), token);
  const content = () => readFileSync(server.image());
  const recycling = async () => (await changer.list())[0].recycling;
  const assertKept = async (reason) => {
    const before = content();
    for (const change of TAPE_CHANGES) await t.throwsAsync(use(change), { code: 'EACCES' });
    t.deepEqual(content(), before);
    t.regex((await recycling()).reason, reason);
  };
  await write('first');
  return { server, address, changer, use, write, append, content, recycling, assertKept };
}

test('a tape is kept until the time that the list names, and is kept anew once it is recycled', async (t) => {
  const { server, write, content, recycling, assertKept } = await site(t);
  const from = Date.parse((await recycling()).from);
  const { lastWrite } = JSON.parse(readFileSync(`${server.image()}.json`));
  t.true(from >= lastWrite.at + 90 * DAY && from < Date.now() + 90 * DAY + 2000);
  await onDay(89.99, () => assertKept(TOO_YOUNG));
  await t.throwsAsync(write('second'), { message: TOO_YOUNG });
  await onDay(90.01, async () => {
    t.deepEqual(await recycling(), { isAllowed: true });
    await write('second');
    t.deepEqual(content(), file('second'));
  });
  await onDay(179, () => assertKept(TOO_YOUNG));
});

for (const operation of ['weof', 'erase']) {
  test(`a tape that ${operation} has emptied takes one more write at its start, on any connection`, async (t) => {
    const { use, write, content, assertKept } = await site(t);
    await onDay(91, async () => {
      await use((device) => device.operate(operation));
      await write('second');
      t.deepEqual(content(), file('second'));
      await assertKept(TOO_YOUNG);
    });
  });
}

test('the session that recycles a tape cannot go back over what it has written', async (t) => {
  const { use, content } = await site(t);
  const recycle = async (device) => {
    await device.write(Buffer.from('second'));
    await device.operate('rewind');
    for (const change of TAPE_CHANGES) await t.throwsAsync(change(device), { code: 'EACCES' });
  };
  await onDay(91, () => use(recycle));
  t.deepEqual(content(), file('second'));
});

test('an append makes a tape young again, and a read does not', async (t) => {
  const { use, append, recycling, assertKept } = await site(t);
  await onDay(80, () => append('more'));
  await onDay(169, () => assertKept(TOO_YOUNG));
  await onDay(169, () => use((device) => device.read(100)));
  t.deepEqual(await onDay(171, recycling), { isAllowed: true });
});

test('a write that went on long after its note was made counts, as after a killed server', async (t) => {
  const { server, assertKept } = await site(t);
  const lastRecord = new Date(Date.now() + 5 * DAY);
  utimesSync(server.image(), lastRecord, lastRecord);
  await onDay(94, () => assertKept(TOO_YOUNG));
});

test("another user's tape is never recycled, though it is shared", async (t) => {
  const { use, content } = await site(t);
  for (const change of TAPE_CHANGES) {
    await onDay(1000, () => t.throwsAsync(use(change, 'bob'), { code: 'EACCES', message: /not this user's own/ }));
  }
  t.deepEqual(content(), file('first'));
});

test('what another user or a local command has added is kept, until the tape is emptied for its owner', async (t) => {
  const locally = (server, action) =>
    withDevice('/dev/rmt0', { dataFolder: server.data, access: 'read-write' }, action);
  const addMark = (device) => device.operate('eod').then(() => device.operate('weof'));
  for (const add of [({ append }) => append('his', 'bob'), ({ server }) => locally(server, addMark)]) {
    const own = await site(t);
    await add(own);
    await own.append('hers');
    await onDay(1000, () => own.assertKept(/others have written/));
    await locally(own.server, (device) => device.operate('erase'));
    await own.write('anew');
    t.deepEqual(await onDay(91, own.recycling), { isAllowed: true });
  }
});

test('a tape from before the notes opens, and is kept even after an append', async (t) => {
  const { server, append, assertKept } = await site(t);
  const old = { version: 1, capacity: null, reserve: 0, writeProtected: false, appendOnly: false, owner: 'user ann' };
  writeFileSync(`${server.image()}.json`, JSON.stringify(old));
  await onDay(1000, () => assertKept(/no note of its last write/));
  await append('more');
  await onDay(1000, () => assertKept(/others have written/));
  rmSync(`${server.image()}.json`);
  await onDay(1000, () => assertKept(/not this user's own/));
});

test('a clock that was behind does not make a new write look old', async (t) => {
  const { append, recycling, assertKept } = await site(t);
  await onDay(-100, () => assertKept(TOO_YOUNG));
  await onDay(-100, () => append('more'));
  await onDay(91, () => assertKept(/clock was behind/));
  await onDay(91, () => append('still more'));
  t.deepEqual(await onDay(182, recycling), { isAllowed: true });
});

test("age lifts no protection of the tape's own, and allows no unprotecting or deleting", async (t) => {
  const { changer, use, write, content, assertKept } = await site(t);
  await onDay(91, async () => {
    await t.throwsAsync(
      use((device) => device.operate('mkpart')),
      { code: 'EACCES' },
    );
    await t.throwsAsync(changer.delete('tape0'), { code: 'EACCES' });
    await changer.protect('tape0', { appendOnly: true });
    await assertKept(/append-only/);
    await t.throwsAsync(changer.unprotect('tape0'), { code: 'EACCES' });
    await changer.protect('tape0');
    await t.throwsAsync(write('second'), { code: 'EROFS' });
  });
  t.deepEqual(content(), file('first'));
});

test('without recycle-after, an appender recycles nothing', async (t) => {
  const { assertKept } = await site(t, { ann: { recycleAfter: undefined } });
  await onDay(1000, () => assertKept(/has no recycle-after/));
});

test('tape list says when each tape may be recycled', async (t) => {
  const { changer, recycling } = await site(t);
  const { from } = await recycling();
  await changer.create('blank');
  const lines = listLines(await changer.list());
  t.deepEqual(
    lines.map((line) => line.split(/ {2,}/).at(-1)),
    ['RECYCLABLE', '-', `from ${from}`],
  );
  t.regex(listLines(await onDay(91, () => changer.list()))[2], / now$/);
});

test('a bad recycle-after is refused, and so is one beside another right', async (t) => {
  for (const [value, message] of [
    ['"soon"', /recycle-after.*takes a time such as/],
    ['90', /recycle-after.*takes a time such as/],
    ['"-1 day"', /recycle-after.*takes a time such as/],
    ['"0 days"', /recycle-after.*would protect nothing/],
    ['true', /recycle-after.*expected text/],
  ]) {
    const path = tempFile('server.toml', userEntry('ann', 'append', `recycle-after = ${value}`));
    t.throws(() => readSettingsFile(path), { message });
  }
  for (const right of ['read', 'write']) {
    await t.throwsAsync(serveInProcess(t, { users: [{ ...ANN, right }] }), { message: /needs the right "append"/ });
  }
});

test('tapewire-rmt follows the same notes', async (t) => {
  const { data, image } = await idleDataFolder(t);
  const config = tempFile('server.toml', userEntry('ann', 'append', 'recycle-after = "90 days"'));
  const write = (text) =>
    talkToRmt(`O/dev/rmt0\n2\nW${text.length}\n${text}C\n`, ['--config', config, '--data', data, '--user', 'ann']);
  t.is(await write('first'), 'A0\nA5\nA0\n');
  t.regex(await write('second'), TOO_YOUNG);
  const then = new Date(Date.now() - 91 * DAY);
  const settings = JSON.parse(readFileSync(`${image()}.json`));
  writeFileSync(`${image()}.json`, JSON.stringify({ ...settings, lastWrite: { ...settings.lastWrite, at: +then } }));
  utimesSync(image(), then, then);
  t.is(await write('second'), 'A0\nA6\nA0\n');
  t.deepEqual(readFileSync(image()), file('second'));
});

test('a rotating plan recycles what the server allows and passes over the rest, as its dry run says', async (t) => {
  const { address, changer } = await site(t);
  for (const name of ['P1', 'P2', 'P3', 'P4']) await changer.create(name, { capacity: 150_000, reserve: 20_480 });
  const home = tempFolder();
  mkdirSync(join(home, 'src'));
  writeFileSync(join(home, 'src/big'), seeded(1).bytes(100_000));
  const plan = join(home, 'plan.toml');
  const lines = ['folders = ["src"]', 'catalog = "catalog"', 'blocking-factor = 20', 'tapes = "P*"'];
  writeFileSync(plan, [`tape = "${address}"`, ...lines, 'keep = { last = 1 }'].join('\n'));
  const attempt = async (day, work) => {
    const notices = [];
    const options = { token: 'ann', level: 0, onNotice: (text) => notices.push(text) };
    const result = await onDay(day, () => work(options).catch((error) => error));
    return { result, notices: notices.join('\n') };
  };
  const run = (day) => attempt(day, (options) => backUp(plan, options));
  const predict = (day) => attempt(day, (options) => dryRunBackup(readPlan(plan), options));
  for (const day of [0, 10, 20, 30]) t.truthy((await run(day)).result.tapes);

  const early = await predict(40);
  t.regex(early.result.shortage.join('\n'), /^P1: it may be recycled from/m);
  const refused = await run(40);
  t.is(refused.result.code, 'ERR_NO_TAPE');
  t.regex(refused.notices, /^P1: it may be recycled from/m);

  // A cartridge shows no size, so one that only the server's owner can erase must be looked at.
  const cartridge = (name, more) => ({ name, drive: null, recycling: { isAllowed: false, reason: 'no', ...more } });
  const shelf = await onDay(40, () => new Shelf(readPlan(plan), new Catalog(join(home, 'catalog'))));
  t.deepEqual(shelf.candidates([cartridge('P1'), cartridge('P2', { from: '2100-01-01T00:00:00Z' })]), [
    { name: 'P1', use: 'unknown' },
  ]);

  // An append leaves the tape that expired first younger than the second.
  await changer.load('P1');
  const addMark = (device) => device.operate('eod').then(() => device.operate('weof'));
  await onDay(50, () => withDevice(address, { token: 'ann', access: 'write' }, addMark));
  const predicted = await predict(115);
  const done = await run(115);
  t.like(
    predicted.result.tapes.find(({ use }) => use === 'recycle'),
    { name: 'P2' },
  );
  t.is(done.result.tapes.at(-1), 'P2');
  for (const { notices } of [predicted, done]) {
    t.regex(notices, /the tape P1 has expired, but is left alone: it may be recycled from/);
  }
  await t.notThrowsAsync(verify(plan, { token: 'ann' }));
});
