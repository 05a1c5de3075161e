import test from 'ava';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { openPlain } from '../../../dist/devices/open-local.js';
import { openConfined } from '../../../dist/server/access/confined-file.js';
import { tempFile, tempFolder } from '../../support/folders.js';

const REPLACE = { access: 'write', replace: true, awaitsClose: true };

async function drafted(open = (path) => openPlain(path, REPLACE, {})) {
  const path = tempFile('a', 'old');
  const folder = dirname(path);
  const device = await open(path);
  await device.write(Buffer.from('newer'));
  const draftName = fs.readdirSync(folder).find((name) => name !== 'a');
  return { path, folder, device, draft: join(folder, draftName) };
}

const contents = (folder) => fs.readdirSync(folder).map((name) => fs.readFileSync(join(folder, name), 'utf8'));

test('a private draft takes the place of the file at a filemark, without its set-ID bits', async (t) => {
  const { path, folder, device, draft } = await drafted();
  fs.chmodSync(path, 0o6754);
  t.is(fs.statSync(draft).mode & 0o777, 0o600);
  t.is(fs.readFileSync(path, 'utf8'), 'old');
  await device.operate('weof');
  await t.throwsAsync(device.write(Buffer.from('late')), { code: 'EBADF' });
  await device.close();
  t.deepEqual(contents(folder), ['newer']);
  t.is(fs.statSync(path).mode & 0o7777, 0o754);
});

test('a close without a filemark discards the draft', async (t) => {
  const { folder, device } = await drafted();
  await t.throwsAsync(device.operate('weof', 0), { code: 'ENOTTY' });
  await device.close();
  t.deepEqual(contents(folder), ['old']);
});

for (const [what, harm, left] of [
  ['the original has changed', ({ path }) => fs.appendFileSync(path, '+'), ['old+']],
  ['the original is gone', ({ path }) => fs.rmSync(path), []],
  ['it was shortened', ({ draft }) => fs.truncateSync(draft, 1), ['old']],
]) {
  test(`a draft is not committed if ${what}`, async (t) => {
    const work = await drafted();
    harm(work);
    await t.throwsAsync(work.device.operate('weof'), { code: 'EIO' });
    await work.device.close();
    t.deepEqual(contents(work.folder), left);
  });
}

test('a writer that has waited for a draft does not write to the file that it replaced', async (t) => {
  const { folder, path, device } = await drafted();
  const waiting = t.throwsAsync(openPlain(path, { access: 'write', truncate: true }, {}), { message: /replaced/ });
  await new Promise((resolve) => setTimeout(resolve, 100));
  await device.operate('weof');
  await device.close();
  await waiting;
  t.deepEqual(contents(folder), ['newer']);
});

test('the draft of a writer that was killed is removed by the next', async (t) => {
  const { path, folder, device, draft } = await drafted();
  await device.close();
  fs.writeFileSync(draft, 'left behind');
  await (await openPlain(path, REPLACE, {})).close();
  t.deepEqual(contents(folder), ['old']);
});

test('a confined draft does not follow a link that takes the place of its folder', async (t) => {
  const { folder, device } = await drafted((path) => openConfined(path, REPLACE));
  const outside = dirname(tempFile('a', 'outside'));
  const moved = join(tempFolder(), 'moved');
  fs.renameSync(folder, moved);
  fs.symlinkSync(outside, folder);
  await t.throwsAsync(device.operate('weof'), { code: 'EIO' });
  await device.close();
  t.deepEqual([contents(outside), contents(moved)], [['outside'], ['old']]);
});

test('a device is not replaced', async (t) => {
  await t.throwsAsync(openPlain('/dev/null', REPLACE, {}), { code: 'EINVAL', message: /only a regular file/ });
});
