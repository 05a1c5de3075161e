import test from 'ava';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Catalog } from '../../dist/backup/catalog/catalog.js';
import {
  backupSite,
  breakRecords,
  flipBit,
  restoreAfresh,
  siteWithGaps,
  siteWithThreeFiles,
  siteWithTwoTapes,
  throughRelay,
} from '../support/backup-site.js';
import { tempFolder } from '../support/folders.js';
import { exactly } from '../support/trees.js';

/** A backup on the tapes a and b, whose catalog was lost and then rebuilt with b loaded first. */
async function rebuiltSite(t) {
  const site = await siteWithTwoTapes(t);
  await site.ok('backup --level 0');
  site.loseCatalog();
  await site.ok('tape load b a');
  return { ...site, report: await site.ok('restore --rebuild-catalog') };
}

test.serial('a catalog rebuilt from tapes in any order lets a restore ask for each by name', async (t) => {
  const { source, attempt, report } = await rebuiltSite(t);
  t.regex(report, /^1 backup was added/);
  const target = tempFolder();
  t.regex((await attempt(`restore --to ${target}`)).stderr, /asking for the tape a .*\n.*asking for the tape b /);
  t.deepEqual(exactly(target + source), exactly(source));
});

test.serial('--overwrite takes the old backup out of the catalog, even a rebuilt one', async (t) => {
  const { ok, attempt, catalog, loseCatalog } = await backupSite(t);
  await ok('backup --level 0');
  loseCatalog();
  await ok('restore --rebuild-catalog');
  t.regex((await attempt('backup --level 0 --overwrite')).stderr, /is overwritten, and is taken out of the catalog/);
  t.is(new Catalog(catalog).runs.length, 1);
});

test.serial('a rebuild reads the index and not the data', async (t) => {
  const site = await backupSite(t);
  writeFileSync(join(site.source, 'large'), Buffer.alloc(20 << 20, 'x'));
  await site.ok('backup --level 0');
  site.loseCatalog();
  const { relay, ok } = await throughRelay(t, site);
  await ok('restore --rebuild-catalog');
  t.true(relay.bytesToClient < 1 << 20);
});

test.serial('levels go on after a rebuild, with the exclusions known', async (t) => {
  const { source, ok, loseCatalog } = await backupSite(t, ['exclude = ["*.bin"]']);
  await ok('backup --level 0');
  loseCatalog();
  await ok('restore --rebuild-catalog');
  writeFileSync(join(source, 'empty'), 'changed');
  t.regex(await ok('backup --level 1'), /: 4 members.*\n.*level 1/);
});

test.serial('a rebuild keeps a run with a damaged file, and the rest of it restores', async (t) => {
  const site = await siteWithThreeFiles(t);
  flipBit(site.image, 'content of two');
  site.loseCatalog();
  await site.ok('restore --rebuild-catalog');
  const { status, tree } = await restoreAfresh(site);
  t.deepEqual({ status, names: readdirSync(tree) }, { status: 2, names: ['one', 'three'] });
});

test.serial('a run whose index is damaged is rebuilt from its data', async (t) => {
  const site = await siteWithThreeFiles(t);
  flipBit(site.image, '"archives"');
  site.loseCatalog();
  await site.ok('restore --rebuild-catalog');
  t.deepEqual(exactly((await restoreAfresh(site)).tree), exactly(site.source));
});

test.serial('with its index and a file damaged, a rebuild keeps the other files and fails', async (t) => {
  const site = await siteWithThreeFiles(t);
  flipBit(site.image, '"archives"');
  flipBit(site.image, 'content of three');
  site.loseCatalog();
  t.like(await site.attempt('restore --rebuild-catalog'), { status: 2 });
  const { status, stderr, tree } = await restoreAfresh(site);
  t.deepEqual({ status, names: readdirSync(tree) }, { status: 2, names: ['one', 'two'] });
  t.regex(stderr, /three: this backup could not store it, or has lost it/);
});

test.serial('a rebuild that lacks a tape of a run names it, and fails', async (t) => {
  const { ok, attempt, loseCatalog } = await siteWithTwoTapes(t);
  await ok('backup --level 0');
  loseCatalog();
  await ok('tape load b');
  const { status, stderr } = await attempt('restore --rebuild-catalog');
  t.is(status, 2);
  t.regex(stderr, /also needs the tape a, which was not given/);
});

test.serial('a rebuild notices that an earlier tape of a run has been overwritten from its middle', async (t) => {
  const { ok, attempt, loseCatalog, planFolder } = await siteWithTwoTapes(t);
  await ok('backup --level 0');
  loseCatalog();
  await ok('tape load a b');
  await ok('mt -f localhost:/dev/nrmt0 fsr 2');
  await ok('mt -f localhost:/dev/nrmt0 erase 0');
  await ok(`tar -cf localhost:/dev/nrmt0 -C ${planFolder} backup.toml`);
  const { status, stderr } = await attempt('restore --rebuild-catalog');
  t.is(status, 2);
  t.regex(stderr, /Volume 1" is damaged, or gone from the tape a/);
});

test.serial('a rebuild fails when a run has lost all its labels', async (t) => {
  const { image, ok, attempt, loseCatalog } = await siteWithThreeFiles(t);
  await ok('backup --level 1');
  loseCatalog();
  for (const text of [' L1 1/1', ' L1 index']) flipBit(image, text, 1);
  const { status, stderr } = await attempt('restore --rebuild-catalog');
  t.is(status, 2);
  t.regex(stderr, /file 2 of the tape tape0 seems to be part of a backup/);
});

test.serial('a rebuild that cannot read the tape names the block size, and fails', async (t) => {
  const { ok, attempt, loseCatalog } = await siteWithThreeFiles(t);
  loseCatalog();
  await ok('mt -f localhost:/dev/nrmt0 setblk 512');
  const { status, stderr } = await attempt('restore --rebuild-catalog');
  t.is(status, 2);
  t.regex(stderr, /fixed blocks of 512 bytes/);
});

for (const [places, cause] of [
  [1, /^[^\n]*tape0: 2 files[^]*fixed blocks of 512 bytes/],
  [100, /the rest of the tape tape0 cannot be read: the drive cannot get past damage in file 0/],
]) {
  test.serial(
    `a rebuild goes on to the next tape from one that cannot be read (damaged places: ${places})`,
    async (t) => {
      const site = await backupSite(t, ["on-tape-change = 'tapewire mt offline'"]);
      writeFileSync(join(site.source, 'large'), Buffer.alloc(16 << 20, 'large '));
      await site.ok('backup --level 0');
      breakRecords(site.server.image(), 'large large', places);
      await site.ok('tape create fixed');
      await site.ok('tape load fixed');
      await site.ok('mt -f localhost:/dev/nrmt0 setblk 512');
      await site.ok('backup --level 0');
      site.loseCatalog();
      await site.ok('tape load tape0 fixed');
      await site.ok('mt -f localhost:/dev/nrmt0 setblk 512');
      const { status, stderr } = await site.attempt('restore --rebuild-catalog');
      t.is(status, 2);
      t.regex(stderr, cause);
      t.is(new Catalog(site.catalog).runs.length, 1);
    },
  );
}

test.serial('a rebuilt catalog keeps a run that missed a file, and leaves out one that stored nothing', async (t) => {
  const { attempt, savePlan, loseCatalog } = await siteWithGaps(t);
  savePlan(['exclude = ["*"]']);
  t.regex((await attempt('backup --level 0')).stderr, /could not be stored at all/);
  loseCatalog();
  t.regex((await attempt('restore --rebuild-catalog')).stdout, /^2 backups were added/);
  t.like(await attempt(`restore --to ${tempFolder()}`), { status: 1 });
});
