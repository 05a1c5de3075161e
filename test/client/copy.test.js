import test from 'ava';
import { createReadStream, existsSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { copyData } from 'tapewire';
import { tempFile, tempFolder, tempPath } from '../support/folders.js';
import { MARK, record } from '../support/images.js';
import { serveInProcess } from '../support/in-process.js';

const TWO_FILES = Buffer.concat([record('one'), MARK, record('two'), MARK]);
const EMPTY_FILE_FIRST = Buffer.concat([MARK, TWO_FILES]);

async function vault(t) {
  const folder = tempFolder();
  const { urls, token, image } = await serveInProcess(t, { files: [folder] });
  const copy = (from, to) => copyData(from, to, { token });
  return { folder, remote: urls.tcp + folder, drive: `${urls.tcp}/dev/rmt0`, image, copy };
}

for (const [what, source, message] of [
  ['an empty stream', () => Readable.from([]), /the input is empty/],
  ['a blank tape', () => tempFile('a.tap', ''), /no more files/],
  ['a tape at a filemark', () => tempFile('a.tap', EMPTY_FILE_FIRST), /stood at a filemark/],
]) {
  test(`${what} neither empties a file nor makes one`, async (t) => {
    const good = tempFile('good', 'precious');
    const missing = tempPath('missing');
    for (const target of [good, missing]) await t.throwsAsync(copyData(source(), target), { message });
    t.is(readFileSync(good, 'utf8'), 'precious');
    t.false(existsSync(missing));
  });
}

test('an empty regular file empties the target', async (t) => {
  const target = tempFile('old', 'old');
  await copyData(tempFile('empty', ''), target);
  t.is(readFileSync(target).length, 0);
});

test("a tape's empty file gives an empty stream", async (t) => {
  t.like(await copyData(tempFile('a.tap', EMPTY_FILE_FIRST), new PassThrough()), { bytes: 0, files: 1 });
});

test('a tape that starts with an empty file is copied whole to a drive', async (t) => {
  const { drive, image, copy } = await vault(t);
  await copy(tempFile('a.tap', EMPTY_FILE_FIRST), drive);
  t.deepEqual(readFileSync(image()), EMPTY_FILE_FIRST);
});

test('filemarks alone do not overwrite a tape', async (t) => {
  const target = tempFile('b.tap', TWO_FILES);
  await t.throwsAsync(copyData(tempFile('a.tap', MARK), target), { code: 'ENODATA' });
  t.deepEqual(readFileSync(target), TWO_FILES);
});

test('what there is of a file without a filemark reaches a plain file', async (t) => {
  const target = tempPath('copy');
  await t.throwsAsync(copyData(tempFile('a.tap', record('half')), target), { code: 'ERR_TRUNCATED' });
  t.is(readFileSync(target, 'utf8'), 'half');
});

test('a tape is not copied to a remote .tap, but the bytes of an image are', async (t) => {
  const { folder, remote, copy } = await vault(t);
  const image = tempFile('a.tap', TWO_FILES);
  await t.throwsAsync(copy(image, `${remote}/b.tap`), { code: 'ERR_USAGE', message: /< image\.tap/ });
  t.false(existsSync(join(folder, 'b.tap')));
  await copy(createReadStream(image), `${remote}/b.tap`);
  t.deepEqual(readFileSync(join(folder, 'b.tap')), TWO_FILES);
});

test('a remote .tap is copied neither to a drive nor to an image', async (t) => {
  const { folder, remote, drive, image, copy } = await vault(t);
  for (const path of [join(folder, 'a.tap'), image()]) writeFileSync(path, TWO_FILES);
  const local = tempPath('b.tap');
  for (const target of [drive, local]) {
    await t.throwsAsync(copy(`${remote}/a.tap`, target), { code: 'ERR_USAGE', message: /> image\.tap/ });
  }
  t.deepEqual(readFileSync(image()), TWO_FILES);
  t.false(existsSync(local));
});

test('a remote file is not copied onto itself', async (t) => {
  const { folder, remote, copy } = await vault(t);
  writeFileSync(join(folder, 'a'), 'precious');
  await t.throwsAsync(copy(`${remote}/a`, `${remote}/./a`), { code: 'ERR_USAGE' });
  t.is(readFileSync(join(folder, 'a'), 'utf8'), 'precious');
});

test('a copy onto its own source under another name fails', async (t) => {
  const { folder, remote, copy } = await vault(t);
  writeFileSync(join(folder, 'a'), Buffer.alloc(1_000_000, 1));
  await t.throwsAsync(copy(`${remote}/a`, join(folder, 'a')), { message: /shortened while it was being read/ });
});

test('a copy from a redirected input onto its own file is refused, or fails if that is out of sight', async (t) => {
  const { folder, remote, copy } = await vault(t);
  const path = join(folder, 'a');
  writeFileSync(path, Buffer.alloc(1_000_000, 1));
  const input = createReadStream('', { fd: openSync(path), autoClose: false });
  await t.throwsAsync(copy(input, path), { code: 'ERR_USAGE' });
  await t.throwsAsync(copy(input, `${remote}/a`), { message: /shortened while it was being read/ });
});
