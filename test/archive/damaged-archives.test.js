import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { appendToArchive, deleteFromArchive, extractArchive } from 'tapewire';
import { namesIn, newArchive, problemsOf } from '../support/archives.js';
import { craftedArchive } from '../support/crafted.js';
import { tempFile, tempFolder } from '../support/folders.js';
import { describeTree, plainTree } from '../support/trees.js';

/** An archive of a, b and c, after `damage` has changed its bytes. Each member takes 1024 of them. */
function damagedArchive(damage) {
  const bytes = readFileSync(craftedArchive(['a'], ['b'], ['c']));
  damage(bytes);
  return tempFile('a.tar', bytes);
}

async function refusesEdits(t, archive, code) {
  const before = readFileSync(archive);
  await t.throwsAsync(appendToArchive(archive, ['empty'], { cwd: plainTree(1) }), { code });
  await t.throwsAsync(deleteFromArchive(archive, ['a']), { code });
  t.deepEqual(readFileSync(archive), before);
}

test('an archive cut at any block is an error, and costs no file that was there', async (t) => {
  const name = 'x'.repeat(120);
  const whole = readFileSync(craftedArchive([name, 'file', { content: 'a'.repeat(1500) }], ['second']));
  const archive = newArchive();
  const cwd = tempFolder();
  for (let length = 0; length < whole.length - 1024 + 512; length += 256) {
    writeFileSync(archive, whole.subarray(0, length));
    writeFileSync(join(cwd, name), 'old');
    t.regex(await problemsOf(extractArchive(archive, { cwd })), /ERR_TRUNCATED|ERR_NO_ARCHIVE|ERR_NOT_TAR/);
    t.regex(readFileSync(join(cwd, name), 'utf8'), /^(old|a{1500})$/);
  }
});

const BAD_HEADERS = {
  'a damaged header': (bytes) => bytes.fill('?', 1024, 1025),
  'a zeroed header': (bytes) => bytes.fill(0, 1024, 1536),
};

for (const [title, damage] of Object.entries(BAD_HEADERS)) {
  test(`${title} is reported, and later members are restored`, async (t) => {
    const cwd = tempFolder();
    await t.throwsAsync(extractArchive(damagedArchive(damage), { cwd }), { message: /header at byte 1024/ });
    t.deepEqual(Object.keys(describeTree(cwd)), ['a', 'c']);
  });

  test(`an archive with ${title} is not edited`, (t) => refusesEdits(t, damagedArchive(damage), 'ERR_DAMAGED'));
}

const endEarly = (bytes) => bytes.fill(0, 1024, 2048);

test('data behind the end blocks is not lost to an edit', (t) =>
  refusesEdits(t, damagedArchive(endEarly), 'ERR_WOULD_DESTROY'));

test('with ignoreZeros, a deletion keeps the data behind the end blocks', async (t) => {
  const archive = damagedArchive(endEarly);
  await deleteFromArchive(archive, ['a'], { ignoreZeros: true });
  t.deepEqual(await namesIn(archive), ['c']);
});
