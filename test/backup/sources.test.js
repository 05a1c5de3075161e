import test from 'ava';
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { runBackup } from '../../dist/backup/storing/backup.js';
import { stateOf } from '../../dist/backup/tree/earlier-state.js';
import { restoreAfresh } from '../support/backup-site.js';
import { localSite, testAsRoot } from '../support/local-site.js';

async function siteWithReplacedFolder() {
  const site = localSite();
  await site.ok('backup --level 0');
  renameSync(site.source, join(site.cwd, 'away'));
  mkdirSync(site.source);
  return site;
}

test.serial('a folder that is replaced by an empty one stops the run before anything is written', async (t) => {
  const { cwd, attempt } = await siteWithReplacedFolder();
  const before = readFileSync(join(cwd, 't.tap'));
  const { status, stderr } = await attempt('backup --level 0');
  t.is(status, 2);
  t.regex(stderr, /src has been replaced by another, empty folder.*--accept-source-change/);
  t.deepEqual(readFileSync(join(cwd, 't.tap')), before);
});

test.serial('--accept-source-change goes on, and the next run needs no flag', async (t) => {
  const { ok, attempt } = await siteWithReplacedFolder();
  await ok('backup --level 1 --accept-source-change');
  t.like(await attempt('backup --level 1'), { status: 0, stderr: '' });
});

test.serial('a folder that is merely emptied gets a warning', async (t) => {
  const { source, ok, attempt } = localSite();
  await ok('backup --level 0');
  rmSync(join(source, 'a'));
  const { status, stderr } = await attempt('backup --level 1');
  t.is(status, 0);
  t.regex(stderr, /warning: .*src is empty/);
});

for (const [kind, mount] of Object.entries({ 'file system': '-t tmpfs none', 'bind mount': '--bind tapewire' })) {
  testAsRoot('unshare')(`a missing ${kind} stops the run, though the bare folder has a file`, async (t) => {
    const { withMounts, attempt } = localSite();
    t.like(await withMounts(`mount ${mount} src; touch src/b; tapewire backup --level 0`), { status: 0 });
    const { status, stderr } = await attempt('backup --level 1');
    t.is(status, 2);
    t.regex(stderr, /src was a mount point/);
  });
}

test('a file counts as unchanged on another device number, and as changed with an earlier time', (t) => {
  const file = { dev: 1n, ino: 2n, size: 3n, mtimeNs: 4n, ctimeNs: 5n };
  t.is(stateOf({ ...file, dev: 9n }), stateOf(file));
  t.not(stateOf({ ...file, ctimeNs: 1n }), stateOf(file));
});

test.serial('a catalog inside the tree does not make its own run inexact', async (t) => {
  const site = localSite();
  writeFileSync(site.planFile, 'tape = "../t.tap"\nfolders = ["../src"]\ncatalog = "../src/catalog"');
  await site.ok('backup --level 0');
  await site.ok('backup --level 1');
  t.like(await restoreAfresh(site), { status: 0 });
});

test.serial('an image inside the tree is left out, and is no gap in the backup', async (t) => {
  const site = localSite();
  writeFileSync(site.planFile, 'tape = "../src/t.tap"\nfolders = ["../src"]\ncatalog = "../catalog"');
  await site.ok('backup --level 0');
  t.like(await restoreAfresh(site), { status: 0 });
});

testAsRoot('unshare')('a missing mount above a folder stops the run too', async (t) => {
  const { cwd, planFile, withMounts, attempt } = localSite();
  mkdirSync(join(cwd, 'src/inner/stale'), { recursive: true });
  writeFileSync(planFile, 'tape = "../t.tap"\nfolders = ["../src/inner"]\ncatalog = "../catalog"');
  await withMounts('mount -t tmpfs none src; mkdir src/inner; tapewire backup --level 0');
  t.regex((await attempt('backup --level 1')).stderr, /inner lies in \S+src, which was a mount point/);
});

test.serial('two plans that share a catalog are warned of it, in a backup and in a restore', async (t) => {
  const { cwd, ok, attempt } = localSite();
  writeFileSync(join(cwd, 'other.toml'), 'tape = "t.tap"\nfolders = ["tapewire"]\ncatalog = "catalog"');
  await ok('backup --level 0');
  t.regex((await attempt('backup --level 0 --plan other.toml')).stderr, /give each plan its own name/);
  t.regex((await attempt('restore --list')).stderr, /does not have \S+src, which the plan names/);
});

test.serial('a file that shrinks while it is read does not take its name in a restore', async (t) => {
  const { source, planFile, attempt } = localSite();
  const path = join(source, 'a');
  writeFileSync(path, Buffer.alloc(1000, 'x'));
  const onMember = ({ type }) => type === 'file' && truncateSync(path, 10);
  const { run } = await runBackup(readPlan(planFile), { level: 0, onMember });
  t.like(await attempt('restore --to /'), { status: 1 });
  t.is(readFileSync(path, 'utf8'), 'x'.repeat(10));
  t.deepEqual(readdirSync(source), ['a', `a.incomplete-${run.id}`]);
});
