import test from 'ava';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { backupSite, runIdsIn, siteWithGaps } from '../support/backup-site.js';
import { testWith } from '../support/needs.js';
import { oncePerFile } from '../support/once-per-file.js';
import { bash, succeed, tempFolder } from '../support/programs.js';
import { exactly } from '../support/trees.js';

/** A level 0 and a level 1, of a tree with a hard link. The tests only read them. */
const twoLevels = oncePerFile(async (t) => {
  const site = await backupSite(t, ['exclude = ["*.bin"]']);
  const at = (name) => join(site.source, name);
  fs.linkSync(at('docs/file 3'), at('hard'));
  await site.ok('backup --level 0');
  fs.rmSync(at('docs/deep'), { recursive: true });
  fs.writeFileSync(at('empty'), 'changed');
  await site.ok('backup --level 1');
  // Without the excluded file, the tree is what a restore must give.
  fs.rmSync(at('big.bin'));
  return site;
});

test.serial('a restore gives the tree of the latest level exactly', async (t) => {
  const { source, ok } = await twoLevels();
  const target = tempFolder();
  await ok(`restore --to ${target}`);
  t.deepEqual(exactly(target + source), exactly(source));
});

test.serial('--dry-run names the archives, and restores nothing', async (t) => {
  const { ok } = await twoLevels();
  const target = tempFolder();
  t.regex(
    await ok(`restore --dry-run --to ${target}`),
    /^Would restore.*\n.*level 0.*tape0 file 0\n.*level 1.*tape0 file 2\n$/,
  );
  t.deepEqual(fs.readdirSync(target), []);
});

test.serial('--list prints the names that match', async (t) => {
  const { source, ok } = await twoLevels();
  t.is(await ok('restore --list */file?[13]'), `${source.slice(1)}/docs/file 1\n${source.slice(1)}/docs/file 3\n`);
});

test.serial('--backups prints each run with its level and tapes', async (t) => {
  const { ok } = await twoLevels();
  t.regex(await ok('restore --backups'), /^TIME +LEVEL.*\n.* 0 .*tape0\n.* 1 .*tape0\n$/);
});

test.serial('--at takes the id of a run', async (t) => {
  const { source, ok } = await twoLevels();
  const [levelZero] = runIdsIn(await ok('restore --backups'));
  t.regex(await ok(`restore --list --at ${levelZero} ${source}/docs/deep`), /deep\/file 0\n/);
});

test.serial('a name that the plan excluded is not in the backup, which is a failure', async (t) => {
  const { source, attempt } = await twoLevels();
  t.like(await attempt(`restore --to ${tempFolder()} ${source}/big.bin`), { status: 2 });
});

test.serial('a hard link can be restored alone', async (t) => {
  const { source, ok } = await twoLevels();
  const target = tempFolder();
  await ok(`restore --to ${target} ${source}/hard`);
  t.deepEqual(fs.readdirSync(target + source), ['hard']);
  t.deepEqual(fs.readFileSync(`${target}${source}/hard`), fs.readFileSync(join(source, 'hard')));
});

/** An earlier restore, since given one more file, and a folder where the backup has a file. */
async function usedTarget({ source, ok }) {
  const target = tempFolder();
  await ok(`restore --to ${target}`);
  const folder = `${target}${source}/empty/mine`;
  const file = `${target}${source}/extra`;
  fs.rmSync(`${target}${source}/empty`);
  fs.mkdirSync(folder, { recursive: true });
  fs.writeFileSync(file, '');
  return { target, folder, file };
}

test.serial('a restore deletes nothing, even what is in its way', async (t) => {
  const site = await twoLevels();
  const { target, folder, file } = await usedTarget(site);
  t.regex((await site.attempt(`restore --to ${target}`)).stderr, /another kind has that name/);
  t.true(fs.existsSync(folder));
  t.true(fs.existsSync(file));
});

test.serial('--delete leaves only what the backup has', async (t) => {
  const site = await twoLevels();
  const { target } = await usedTarget(site);
  await site.ok(`restore --to ${target} --delete`);
  t.deepEqual(exactly(target + site.source), exactly(site.source));
});

for (const line of ['restore nothing-like-it', 'restore --at 2001-01-01']) {
  test.serial(`"${line}" finds nothing, which is a failure`, async (t) => {
    const { attempt } = await twoLevels();
    t.like(await attempt(line), { status: 2 });
  });
}

const withGaps = oncePerFile(siteWithGaps);

test.serial('a file that a backup missed fails that run, and is named by the restore', async (t) => {
  const { levelOne, attempt } = await withGaps();
  t.is(levelOne.status, 2);
  const { status, stderr } = await attempt(`restore --to ${tempFolder()}`);
  t.is(status, 1);
  t.regex(stderr, /tapewire\/single: this backup could not store it.*, so an older copy is restored/);
});

test.serial('a restore brings back no stale copy of what the latest level excluded', async (t) => {
  const { source, attempt } = await withGaps();
  const target = tempFolder();
  await attempt(`restore --to ${target}`);
  t.deepEqual(fs.readdirSync(target + source).sort(), ['docs', 'empty', 'link']);
});

test.serial('a restore that does not ask for the missed file succeeds', async (t) => {
  const { source, attempt } = await withGaps();
  t.like(await attempt(`restore --to ${tempFolder()} ${source}/docs`), { status: 0 });
});

testWith('setfattr', 'getfattr')('a folder gets only the attributes of the latest level', async (t) => {
  const { source, ok } = await backupSite(t);
  await succeed('setfattr', ['-n', 'user.old', '-v', '1', `${source}/docs`]);
  await ok('backup --level 0');
  await bash(`setfattr -x user.old ${source}/docs; setfattr -n user.new -v 2 ${source}/docs`);
  await ok('backup --level 1');
  const target = tempFolder();
  await ok(`restore --to ${target}`);
  t.is(await succeed('getfattr', ['-d', 'docs'], { cwd: target + source }), '# file: docs\nuser.new="2"\n\n');
});

test.serial('one file that a backup missed is counted in the singular', async (t) => {
  const { attempt } = await siteWithGaps(t);
  t.regex((await attempt('restore --dry-run')).stderr, /had 1 file that was not stored exactly/);
  t.regex((await attempt('verify')).stdout, /\(1 file was not stored exactly\)/);
});
