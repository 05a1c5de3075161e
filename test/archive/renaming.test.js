import test from 'ava';
import { setTimeout as sleep } from 'node:timers/promises';
import { createArchive, extractArchive } from 'tapewire';
import { transformFor } from '../../dist/archive/renaming/transform.js';
import { newArchive, problemsOf, restoredTree } from '../support/archives.js';
import { craftedArchive } from '../support/crafted.js';
import { tempFolder, tempPath } from '../support/folders.js';
import { describeTree, plainTree } from '../support/trees.js';

const EXPRESSIONS = [
  ['s,usr\\|usr/local,X,', 'usr/local/bin', 'X/bin'],
  ['s/a/b/2', 'a-a-a', 'a-b-a'],
  ['s/a/b/2g', 'a-a-a', 'a-b-b'],
  ['s/^a//g', 'aaa', 'aa'],
  ['s/x*/-/g', 'ab', '-a-b'],
  ['s/^./_/', 'été', '_té'],
  ['s/(.*)\\.(.*)/\\U\\2\\E.\\u\\1/x', 'read.me', 'ME.Read'],
  ['s,/,\\,\\&,;s/A/&&/i', 'a/b', 'aa,&b'],
  ['s/a/é/', 'a\udcff', 'é\udcff'],
];

for (const [transform, name, result] of EXPRESSIONS) {
  test(`${transform} gives ${JSON.stringify(result)}`, (t) => {
    t.is(transformFor({ transform })(name, 'member'), result);
  });
}

test('a transform cannot lead out of the folder', async (t) => {
  const work = extractArchive(craftedArchive(['a']), { cwd: tempFolder(), transform: 's,^,../,' });
  t.deepEqual(await problemsOf(work), ['ERR_OUTSIDE a']);
});

test('hard links are kept under a top level', async (t) => {
  const archive = craftedArchive(['a'], ['b', 'hardlink', { linkTarget: 'a' }]);
  t.regex((await restoredTree(archive, { oneTopLevel: 'top' }))['top/b'], /same as .\/top\/a$/);
});

test('a top level may be a place of its own', async (t) => {
  const oneTopLevel = tempPath('new/place');
  await extractArchive(craftedArchive(['v1/a']), { cwd: tempFolder(), oneTopLevel, stripComponents: 1 });
  t.deepEqual(Object.keys(describeTree(oneTopLevel)), ['a']);
});

for (const step of ['storing', 'restoring']) {
  test(`a later level deletes no file that a transform has renamed while ${step}`, async (t) => {
    const transform = (name, kind) => (kind === 'symlink' ? name : name.replace('file', 'page'));
    const [writing, reading] = step === 'storing' ? [{ transform }, {}] : [{}, { transform }];
    const options = { ...writing, cwd: plainTree(1), snapshot: tempPath('snapshot') };
    const cwd = tempFolder();
    const trees = [];
    await sleep(20);
    for (const archive of [newArchive(), newArchive()]) {
      await createArchive(archive, ['docs'], options);
      await extractArchive(archive, { ...reading, cwd, incremental: true });
      trees.push(describeTree(cwd));
    }
    t.true('docs/page 1' in trees[0]);
    t.deepEqual(trees[1], trees[0]);
  });
}

test('the renames in the listing of a folder that is stripped away are still made', async (t) => {
  const cwd = tempFolder();
  const options = { cwd, incremental: true, stripComponents: 1 };
  const folder = (name, listing) => [name, 'directory', { listing }];
  await extractArchive(craftedArchive(folder('s/', ['Dd']), folder('s/d/', ['Yf']), ['s/d/f']), options);
  await extractArchive(craftedArchive(folder('s/', ['Rs/d', 'Ts/r', 'Dr']), folder('s/r/', ['Nf'])), options);
  t.deepEqual(Object.keys(describeTree(cwd)), ['r', 'r/f']);
});
