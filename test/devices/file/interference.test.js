import test from 'ava';
import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { openPlain } from '../../../dist/devices/open-local.js';
import { tempFile, tempPath } from '../../support/folders.js';

const DATA = Buffer.from('data');
const BARE = { access: 'write', create: true, truncate: true };
const AWAITED = { ...BARE, awaitsClose: true };
const open = (path, flags) => openPlain(path, flags, {});

function replace(path) {
  fs.copyFileSync(path, `${path}.new`);
  fs.renameSync(`${path}.new`, path);
}

const HARMS = [
  ['deleted', /deleted or moved/, (path) => fs.rmSync(path)],
  ['moved', /deleted or moved/, (path) => fs.renameSync(path, `${path}.old`)],
  ['shortened', /shortened/, (path) => fs.truncateSync(path, 1)],
  ['replaced', /replaced/, replace],
  ['extended', /changed by another program/, (path) => fs.appendFileSync(path, 'x')],
];

for (const [what, message, harm] of HARMS) {
  test(`a file that is ${what} between two writes fails the close`, async (t) => {
    const path = tempPath('a');
    const file = await open(path, AWAITED);
    await file.write(DATA);
    harm(path);
    await file.writeMany([DATA]);
    await t.throwsAsync(file.close(), { code: 'EIO', message });
  });

  test(`a file that is ${what} fails the next write of a client that may not hear of its close`, async (t) => {
    const path = tempPath('a');
    const file = await open(path, BARE);
    await file.write(DATA);
    harm(path);
    await t.throwsAsync(file.write(DATA), { code: 'EIO', message });
    await t.throwsAsync(file.close(), { message });
  });
}

test('a write that is taken at once is checked too', async (t) => {
  const path = tempPath('a');
  const file = await open(path, BARE);
  t.true(file.writeAtOnce(DATA));
  t.deepEqual(fs.readFileSync(path), DATA);
  fs.truncateSync(path);
  t.false(file.writeAtOnce(DATA));
  await t.throwsAsync(file.write(DATA), { message: /shortened/ });
  await t.throwsAsync(file.close());
});

test('a failure stays when the file comes back', async (t) => {
  const path = tempPath('a');
  const file = await open(path, BARE);
  fs.renameSync(path, `${path}.old`);
  await t.throwsAsync(file.write(DATA));
  fs.renameSync(`${path}.old`, path);
  await t.throwsAsync(file.write(DATA), { message: /moved/ });
  await t.throwsAsync(file.close(), { message: /moved/ });
});

test('a write in the middle does not hide a cut', async (t) => {
  const path = tempFile('a', '12345678');
  const file = await open(path, { access: 'read-write', awaitsClose: true });
  await file.seek(4);
  fs.truncateSync(path);
  await t.throwsAsync(file.write(DATA), { message: /shortened/ });
  await t.throwsAsync(file.close());
});

test('writes within, across and behind the end land at their offsets', async (t) => {
  const path = tempFile('a', '12345678');
  const file = await open(path, { access: 'read-write' });
  for (const offset of [1, 6, 12]) {
    await file.seek(offset);
    await file.write(DATA);
  }
  await file.write(DATA);
  await file.close();
  t.is(fs.readFileSync(path, 'utf8'), '1data6data\0\0datadata');
});

test('in append mode a file may grow, but not shrink', async (t) => {
  const path = tempFile('a', 'old');
  const file = await open(path, { access: 'write', append: true });
  fs.appendFileSync(path, '+');
  await file.write(DATA);
  t.is(fs.readFileSync(path, 'utf8'), 'old+data');
  fs.truncateSync(path, 7);
  await t.throwsAsync(file.write(DATA), { message: /shortened/ });
  await t.throwsAsync(file.close());
});

for (const [what, content] of [
  ['shortened', '123456'],
  ['changed', 'abcdefgh'],
]) {
  test(`a file that is ${what} while it is read fails at its end and at the close`, async (t) => {
    const path = tempFile('a', '12345678');
    fs.utimesSync(path, 1, 1);
    const file = await open(path, { access: 'read' });
    await file.read(4);
    fs.writeFileSync(path, content);
    await t.throwsAsync(file.read(100), { code: 'EIO', message: new RegExp(what) });
    await t.throwsAsync(file.close(), { code: 'EIO' });
  });
}

test('a file that is deleted while it is read is still read whole', async (t) => {
  const path = tempFile('a', 'data');
  const file = await open(path, { access: 'read' });
  fs.rmSync(path);
  t.deepEqual(await file.read(100), DATA);
  await file.close();
});

test('a file without a name, a device and a file of the kernel can be written', async (t) => {
  const path = tempPath('a');
  const fd = fs.openSync(path, 'w+');
  fs.rmSync(path);
  const setting = '/proc/self/oom_score_adj';
  const value = fs.readFileSync(setting);
  for (const name of [`/dev/fd/${fd}`, '/dev/null', setting]) {
    const file = await open(name, { ...BARE, sync: name !== '/dev/null' });
    await file.write(value);
    await file.close();
  }
  t.deepEqual(fs.readFileSync(fd), value);
  await t.throwsAsync(open('/dev/null', { ...BARE, sync: true }), { code: 'ENOTSUP' });
});

test('a name that leaves a linked folder by ".." is watched where it leads', async (t) => {
  const path = tempPath('a');
  const link = tempPath('link');
  fs.mkdirSync(`${dirname(path)}/inner`);
  fs.symlinkSync(`${dirname(path)}/inner`, link);
  const file = await open(`${link}/../a`, BARE);
  await file.write(DATA);
  await file.close();
  t.deepEqual(fs.readFileSync(path), DATA);
});

test('a new .tap file is private, and another archive follows the umask', async (t) => {
  const paths = [tempPath('a.tap'), tempPath('a.tar')];
  for (const path of paths) await (await open(path, BARE)).close();
  const modes = paths.map((path) => fs.statSync(path).mode & 0o777);
  t.deepEqual(modes, [0o600, fs.statSync(tempFile('usual', '')).mode & 0o777]);
});
