import test from 'ava';
import { mkdirSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive, extractArchive } from 'tapewire';
import { problemsOf } from '../../support/archives.js';
import { craftedArchive } from '../../support/crafted.js';
import { tempFolder } from '../../support/folders.js';

/** A folder that holds d/a and d/stale. */
function oldTree() {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'd'));
  for (const name of ['d/a', 'd/stale']) writeFileSync(join(cwd, name), 'old');
  return cwd;
}

function cutArchive() {
  const archive = craftedArchive(['d/', 'directory'], ['d/a', 'file', { content: 'x'.repeat(5000) }]);
  truncateSync(archive, 3000);
  return archive;
}

test('recursiveUnlink leaves only what the archive holds', async (t) => {
  for (const folders of [['d/'], ['./', './d/']]) {
    const cwd = oldTree();
    const archive = craftedArchive(...folders.map((name) => [name, 'directory']), ['d/a']);
    await extractArchive(archive, { cwd, recursiveUnlink: true });
    t.deepEqual(readdirSync(cwd, { recursive: true }), ['d', 'd/a']);
  }
});

test('recursiveUnlink keeps the old folder, and names it, if the archive is cut short', async (t) => {
  const cwd = oldTree();
  const notices = [];
  const work = extractArchive(cutArchive(), { cwd, recursiveUnlink: true, onNotice: (text) => notices.push(text) });
  t.is(await problemsOf(work), 'ERR_TRUNCATED');
  const [, aside] = /is kept, as (.*)$/.exec(notices[0]);
  t.deepEqual(readdirSync(aside), ['a', 'stale']);
});

test('a listing does not delete what recursiveUnlink keeps for the case of a failure', async (t) => {
  const source = tempFolder();
  writeFileSync(join(source, 'big'), 'x'.repeat(5000));
  const archive = join(tempFolder(), 'a.tar');
  await createArchive(archive, ['.'], { cwd: source, incremental: true });
  const options = { incremental: true, recursiveUnlink: true };
  const restored = oldTree();
  await extractArchive(archive, { ...options, cwd: restored });
  t.deepEqual(readdirSync(restored), ['big']);

  truncateSync(archive, 3000);
  const notices = [];
  const work = extractArchive(archive, { ...options, cwd: oldTree(), onNotice: (text) => notices.push(text) });
  t.is(await problemsOf(work), 'ERR_TRUNCATED');
  const [, aside] = /is kept, as (.*)$/.exec(notices[0]);
  t.deepEqual(readdirSync(aside), ['a', 'stale']);
});

test('recursiveUnlink spares what it has restored when a folder comes again', async (t) => {
  const cwd = oldTree();
  const archive = craftedArchive(['d/', 'directory'], ['d/a'], ['d/', 'directory'], ['d/b']);
  await extractArchive(archive, { cwd, recursiveUnlink: true });
  t.deepEqual(readdirSync(join(cwd, 'd')), ['a', 'b']);
});

test('overwrite puts the content into the old file', async (t) => {
  const cwd = oldTree();
  const { ino } = statSync(join(cwd, 'd/a'));
  await extractArchive(craftedArchive(['d/a']), { cwd, overwrite: true });
  t.is(readFileSync(join(cwd, 'd/a'), 'utf8'), 'new');
  t.like(statSync(join(cwd, 'd/a')), { ino, mtimeMs: 0 });
});

for (const options of [{ overwrite: true }, { unlinkFirst: true }, { backup: 'simple' }]) {
  test(`with ${Object.keys(options)}, an archive that is cut short leaves the old file as it was`, async (t) => {
    const cwd = oldTree();
    t.is(await problemsOf(extractArchive(cutArchive(), { ...options, cwd })), 'ERR_TRUNCATED');
    t.deepEqual(readdirSync(join(cwd, 'd')), ['a', 'stale']);
    t.is(readFileSync(join(cwd, 'd/a'), 'utf8'), 'old');
  });
}

test('a numbered copy never takes the name of a file that has just been restored', async (t) => {
  const cwd = oldTree();
  const archive = craftedArchive(['d/stale'], ['d/a.~1~'], ['d/a']);
  await extractArchive(archive, { cwd, backup: 'numbered' });
  t.deepEqual(readdirSync(join(cwd, 'd')), ['a', 'a.~1~', 'a.~2~', 'stale', 'stale.~1~']);
});

test('a listing deletes only what is confirmed', async (t) => {
  const cwd = oldTree();
  const confirm = (name, action) => action !== 'delete' || name === 'd/a';
  await extractArchive(craftedArchive(['d/', 'directory', { listing: [] }]), { cwd, incremental: true, confirm });
  t.deepEqual(readdirSync(join(cwd, 'd')), ['stale']);
});

test('a hard link is not made to a file that went to another folder', async (t) => {
  const cwd = oldTree();
  const archive = craftedArchive(['a'], ['b', 'hardlink', { linkTarget: 'a' }]);
  const members = ['a', { name: 'b', cwd: 'd' }];
  t.deepEqual(await problemsOf(extractArchive(archive, { cwd, members })), ['ERR_NOT_FOUND b']);
});
