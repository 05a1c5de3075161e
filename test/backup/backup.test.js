import test from 'ava';
import { appendFileSync, linkSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Catalog } from '../../dist/backup/catalog/catalog.js';
import { backupSite, siteWithTwoTapes } from '../support/backup-site.js';
import { tempFolder } from '../support/folders.js';
import { exactly } from '../support/trees.js';

test.serial('a backup says where it is stored, and then runs on-finish', async (t) => {
  const { ok } = await backupSite(t, ['on-finish = "echo finished $TAPEWIRE_STATUS"']);
  t.regex(await ok('backup --level 0'), /on tape0 file 0\nbackup .*, level 0, is stored\nfinished 0\n$/);
});

test.serial('a level 1 stores only the changes, behind the level 0 even on a rewound tape', async (t) => {
  const { source, ok } = await backupSite(t, ['exclude = ["*.bin"]']);
  linkSync(join(source, 'docs/file 3'), join(source, 'hard'));
  await ok('backup --level 0');
  rmSync(join(source, 'docs/deep'), { recursive: true });
  writeFileSync(join(source, 'empty'), 'changed');
  await ok('mt -f localhost:/dev/nrmt0 rewind');
  t.regex(await ok('backup --level 1'), /3 members.* on tape0 file 2\n/);
});

test.serial('each run leaves a log', async (t) => {
  const { ok, catalog } = await backupSite(t);
  await ok('backup --level 0');
  await ok('backup --level 1');
  const logs = join(catalog, 'logs');
  const latest = readdirSync(logs).at(-1);
  t.regex(readFileSync(join(logs, latest), 'utf8'), /level 1.*begins\n.*exit status 0\n$/s);
});

/** A site with a level 0, and a level 1 that has filled the tape and waits for the next. */
async function siteWithWaitingRun(t) {
  const untilTheRunEnds = 'while kill -0 $PPID; do sleep 0.1; done';
  const site = await backupSite(t, [`on-tape-change = 'echo waiting; ${untilTheRunEnds}'`], { capacity: 450 << 10 });
  await site.ok('backup --level 0');
  const levelZeroTree = exactly(site.source);
  appendFileSync(join(site.source, 'big.bin'), 'x');
  const { child, waitFor } = site.begin('backup --level 1');
  t.teardown(() => child.kill('SIGKILL'));
  await waitFor(/waiting/);
  return { ...site, levelZeroTree, waitingRun: child };
}

test.serial('only one run at a time uses a catalog', async (t) => {
  const { attempt } = await siteWithWaitingRun(t);
  t.regex((await attempt('backup --level 1')).stderr, /another backup is using the catalog/);
});

test.serial('a run that is killed does not count, and damages no earlier one', async (t) => {
  const { source, ok, levelZeroTree, waitingRun } = await siteWithWaitingRun(t);
  waitingRun.kill('SIGKILL');
  const target = tempFolder();
  await ok(`restore --to ${target}`);
  t.deepEqual(exactly(target + source), levelZeroTree);
});

test.serial('a first run is a level 0, and spans tapes', async (t) => {
  const { ok } = await siteWithTwoTapes(t);
  t.regex(await ok('backup --level 1'), /on a file 0, b file 0\n.*level 0/);
});

test.serial('--overwrite spares a tape that the run builds on', async (t) => {
  const { ok, attempt } = await siteWithTwoTapes(t);
  await ok('backup --level 0');
  t.regex((await attempt('backup --level 1 --overwrite')).stderr, /a backup that this one builds on/);
});

test.serial('a run gives up on blank tapes that take nothing', async (t) => {
  const hook = 'tapewire tape create t$$ --capacity 1K --reserve 0 && tapewire tape load t$$';
  const { attempt } = await backupSite(t, [`on-tape-change = '${hook}'`], { capacity: 100 << 10 });
  t.regex((await attempt('backup --level 0')).stderr, /3 blank tapes have taken nothing/);
});

test.serial('a mistyped folder fails the run before anything is stored', async (t) => {
  const { source, attempt, savePlan } = await backupSite(t);
  savePlan([], `${source}/typo`);
  t.like(await attempt('backup --level 0'), { status: 2, stdout: '' });
});

test.serial('a backup goes on when nobody reads its reports', async (t) => {
  const { begin, catalog } = await backupSite(t, ['files = ["backup.toml"]']);
  const { child, done } = begin('backup --level 0');
  child.stdout.destroy();
  t.is((await done).status, 0);
  t.is(new Catalog(catalog).runs.length, 1);
});
