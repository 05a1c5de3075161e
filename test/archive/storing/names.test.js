import test from 'ava';
import { appendFileSync, rmSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createArchive, listArchive } from 'tapewire';
import { sourcesOverlap } from '../../../dist/archive/storing/sources.js';
import { namesIn, newArchive, restoredTree, storedFiles } from '../../support/archives.js';
import { testWith } from '../../support/needs.js';
import { succeed, tempPath } from '../../support/programs.js';
import { describeTree, plainTree } from '../../support/trees.js';

const CLOCK_TICK_MS = 20;

test('a file that is named twice, in any spelling, is stored once and restores', async (t) => {
  const cwd = plainTree(1);
  const archive = newArchive();
  await createArchive(archive, ['.', 'big.bin', './docs//file 1'], { cwd });
  const links = [];
  for await (const { type, name } of listArchive(archive)) if (type === 'hardlink') links.push(name);
  t.deepEqual(links, ['big.bin', './docs//file 1']);
  t.deepEqual(await restoredTree(archive), describeTree(cwd));
});

test('files are remembered only if the names overlap', (t) => {
  const cwd = plainTree(1);
  const overlap = (sources, recursion) => sourcesOverlap(sources, { cwd, recursion }, false);
  t.false(overlap(['docs', 'big.bin', 'link']));
  t.false(overlap(['docs', 'docs/deep'], false));
  t.true(overlap(['docs/deep', 'docs']));
  t.true(overlap(['empty', `${cwd}/docs/../empty`], false));
});

/** Returns a function that stores one more level, and names its files. */
async function chainIn(cwd, snapshot) {
  await sleep(CLOCK_TICK_MS);
  return async (names, options) => {
    const archive = newArchive();
    await createArchive(archive, names, { ...options, cwd, snapshot });
    return storedFiles(archive);
  };
}

test('a named file is stored in a level only if it has changed, or no earlier level has it', async (t) => {
  const cwd = plainTree(1);
  const level = await chainIn(cwd, tempPath('snapshot'));
  t.deepEqual(await level(['empty', 'link', 'big.bin'], { confirm: (name) => name !== 'link' }), ['empty', 'big.bin']);
  appendFileSync(join(cwd, 'empty'), 'more');
  await sleep(CLOCK_TICK_MS);
  const names = ['empty', 'link', 'big.bin', 'docs/file 1'];
  t.deepEqual(await level(names), ['empty', 'link', 'docs/file 1']);
  t.deepEqual(await level(names), []);
});

test('a name that has come to lead to another old file is stored again', async (t) => {
  const cwd = plainTree(1);
  const level = await chainIn(cwd, tempPath('snapshot'));
  await level(['link'], { dereference: true });
  rmSync(join(cwd, 'link'));
  symlinkSync('big.bin', join(cwd, 'link'));
  t.deepEqual(await level(['link'], { dereference: true }), ['link']);
});

testWith('tar')("GNU tar and we go on from each other's snapshot of named files", async (t) => {
  const cwd = plainTree(1);
  const snapshot = tempPath('snapshot');
  const level = await chainIn(cwd, snapshot);
  await level(['empty', 'docs']);
  t.is(await succeed('tar', ['-cvf', newArchive(), '-g', snapshot, 'empty', 'docs'], { cwd }), 'docs/\ndocs/deep/\n');
  t.deepEqual(await level(['empty', 'docs']), []);
});

test('an incremental archive holds a folder once, however it is named', async (t) => {
  const archive = newArchive();
  await createArchive(archive, ['docs/deep', 'docs', './docs'], { cwd: plainTree(1), incremental: true });
  const folders = (await namesIn(archive)).filter((name) => name.endsWith('/'));
  t.deepEqual(folders, ['docs/deep/', 'docs/']);
});

test('a file that is exactly as old as the date counts as newer', async (t) => {
  const cwd = plainTree(1);
  const { mtimeNs } = statSync(join(cwd, 'empty'), { bigint: true });
  for (const [newerMtime, stored] of [
    [mtimeNs, ['empty']],
    [mtimeNs + 1n, []],
  ]) {
    const archive = newArchive();
    await createArchive(archive, ['empty'], { cwd, newerMtime });
    t.deepEqual(await namesIn(archive), stored);
  }
});

test('atimePreserve changes no time of a file or a folder', async (t) => {
  const cwd = plainTree(1);
  const paths = ['docs', 'docs/file 1'].map((name) => join(cwd, name));
  for (const path of paths) utimesSync(path, 5, 10);
  const times = () => paths.map((path) => statSync(path)).map(({ atimeMs, ctimeMs }) => [atimeMs, ctimeMs]);
  const before = times();
  const archive = newArchive();
  await createArchive(archive, ['.'], { cwd, atimePreserve: true });
  t.deepEqual(times(), before);
  t.deepEqual(await restoredTree(archive), describeTree(cwd));
});

testWith('tar')('sorted by inode, the members come in the order of GNU tar', async (t) => {
  const cwd = plainTree(1);
  const archive = newArchive();
  await createArchive(archive, ['docs'], { cwd, sort: 'inode' });
  const theirs = await succeed('tar', ['--sort=inode', '-cvf', newArchive(), 'docs'], { cwd });
  t.deepEqual(await namesIn(archive), theirs.trimEnd().split('\n'));
});

test('a link counts as a tag only if links are followed', async (t) => {
  const cwd = plainTree(1);
  for (const dereference of [false, true]) {
    const archive = newArchive();
    await createArchive(archive, ['.'], { cwd, dereference, excludeTags: [{ name: 'link', reach: 'contents' }] });
    t.is((await namesIn(archive)).includes('./empty'), !dereference);
  }
});
