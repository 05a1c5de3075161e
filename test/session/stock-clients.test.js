// GNU tar and cpio against plain files through tapewire-rmt, with nothing of ours on the client's side.
import { appendFileSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { testWith } from '../support/needs.js';
import { bash, LOCAL_SHELL, RMT, RSH, run, shellScript, succeed, tempFolder, tempPath } from '../support/programs.js';
import { describeTree, plainTree } from '../support/trees.js';

const test = testWith('tar');

function archiveOver(shell = LOCAL_SHELL, rmt = RMT) {
  const path = join(tempFolder(), 'a.tar');
  const options = { env: { TAPEWIRE_SSH: LOCAL_SHELL } };
  const words = [`--rsh-command=${shell}`, `--rmt-command=${rmt}`, '-f', `localhost:${path}`];
  const tar = (...parameters) => succeed('tar', [...words, ...parameters], options);
  const restored = async (...parameters) => {
    const folder = tempFolder();
    await tar('-x', '-C', folder, ...parameters);
    return describeTree(folder);
  };
  return { path, tar, restored, attempt: (...parameters) => run('tar', [...words, ...parameters], options) };
}

for (const flags of [[], ['-z'], ['-W'], ['-b1'], ['-b7'], ['-b126'], ['-b2048']]) {
  test(`${['tar', ...flags].join(' ')} lists, compares and extracts what it created`, async (t) => {
    const source = plainTree(1);
    const { tar, restored } = archiveOver();
    await tar('-c', ...flags, '-C', source, '.');
    const reading = flags.filter((flag) => flag !== '-W');
    t.true((await tar('-t', ...reading)).includes('./docs/file 1\n'));
    t.is(await tar('-d', ...reading, '-C', source), '');
    t.deepEqual(await restored(...reading), describeTree(source));
  });
}

const EDITING_ROUTES = [
  ['tapewire-rmt', test, LOCAL_SHELL, RMT],
  ['tapewire-rsh to GNU rmt, which tar alone would corrupt', testWith('tar', 'rmt-tar'), RSH, 'rmt-tar'],
  ["tapewire-rsh to dump's rmt", testWith('tar', 'rmt-dump'), RSH, 'rmt-dump'],
];
for (const [route, routeTest, shell, rmt] of EDITING_ROUTES) {
  const storeInSteps = async (source) => {
    const archive = archiveOver(shell, rmt);
    await archive.tar('-c', '-C', source, 'big.bin', 'empty');
    await archive.tar('-r', '-C', source, 'link');
    appendFileSync(join(source, 'empty'), 'no longer');
    utimesSync(join(source, 'empty'), new Date(), new Date(Date.now() + 5000));
    await archive.tar('-u', '-C', source, 'big.bin', 'empty');
    const other = tempPath('other.tar');
    await succeed('tar', ['-cf', other, '-C', source, 'docs']);
    await archive.tar('-A', other);
    return archive;
  };

  routeTest(`tar -r, -u and -A add to the end through ${route}`, async (t) => {
    const source = plainTree(2);
    const { tar, restored } = await storeInSteps(source);
    const names = (await tar('-t', '--seek')).split('\n');
    t.deepEqual(names.slice(0, 5), ['big.bin', 'empty', 'link', 'empty', 'docs/']);
    t.deepEqual(await restored('--warning=no-timestamp'), describeTree(source));
  });

  routeTest(`tar --delete leaves the other members whole through ${route}`, async (t) => {
    const source = plainTree(2);
    const { tar, restored } = await storeInSteps(source);
    await tar('--delete', 'big.bin');
    rmSync(join(source, 'big.bin'));
    t.deepEqual(await restored('--seek', '--warning=no-timestamp'), describeTree(source));
  });
}

test('tar -V writes a label and checks it', async (t) => {
  const { tar, attempt } = archiveOver();
  await tar('-c', '-V', 'monday', '-C', plainTree(3), '.');
  t.regex(await tar('-t', '-V', 'mon*'), /^monday\n/);
  t.is((await attempt('-t', '-V', 'tuesday')).status, 2);
});

test('tar -M spans files', async (t) => {
  const source = plainTree(4);
  const { path, tar, restored } = archiveOver();
  const volumes = ['-M', ...[2, 3, 4].flatMap((n) => ['-f', `localhost:${path}${n}`])];
  await tar('-c', '-L', '120', ...volumes, '-C', source, '.');
  t.is(readFileSync(`${path}2`).length, 120 * 1024);
  t.deepEqual(await restored(...volumes), describeTree(source));
});

test('tar -g restores a chain', async (t) => {
  const source = plainTree(5);
  const snapshot = tempPath('snapshot');
  const target = tempFolder();
  const full = archiveOver();
  const next = archiveOver();
  await full.tar('-c', '-g', snapshot, '-C', source, '.');
  rmSync(join(source, 'docs/deep'), { recursive: true });
  writeFileSync(join(source, 'new'), 'new');
  await next.tar('-c', '-g', snapshot, '-C', source, '.');
  for (const { tar } of [full, next]) await tar('-x', '-g', '/dev/null', '-C', target);
  t.deepEqual(describeTree(target), describeTree(source));
});

testWith('cpio')('cpio -i restores what cpio -o stored', async (t) => {
  const source = plainTree(6);
  const target = tempFolder();
  // cpio cannot be told which rmt to ask for.
  const rsh = shellScript(`exec '${RMT}'`);
  const cpio = `cpio --quiet --rsh-command=${rsh} -F localhost:${tempPath('a.cpio')}`;
  await bash(`cd ${source}; find . | ${cpio} -o -H newc; cd ${target}; ${cpio} -id`);
  t.deepEqual(describeTree(target), describeTree(source));
});
