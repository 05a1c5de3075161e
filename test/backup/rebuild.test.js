import test from 'ava';
import { Catalog } from '../../dist/backup/catalog.js';
import { siteWithChangedByte, siteWithGaps, siteWithTwoTapes } from '../support/backup-site.js';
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
  t.regex(report, /^1 backups were added/);
  const target = tempFolder();
  t.regex((await attempt(`restore --to ${target}`)).stderr, /asking for the tape a\n.*asking for the tape b\n/s);
  t.deepEqual(exactly(target + source), exactly(source));
});

test.serial('--overwrite takes the old backup out of the catalog, even a rebuilt one', async (t) => {
  const { ok, attempt, catalog } = await rebuiltSite(t);
  await ok('tape load a b');
  t.regex((await attempt('backup --level 0 --overwrite')).stderr, /is overwritten, and is taken out of the catalog/);
  t.is(new Catalog(catalog).runs.length, 1);
});

test.serial('a changed byte on the tape keeps the run out of a rebuilt catalog', async (t) => {
  const { ok, loseCatalog } = await siteWithChangedByte(t);
  loseCatalog();
  t.regex(await ok('restore --rebuild-catalog'), /^0 backups were added/);
});

test.serial('a rebuilt catalog keeps a run that missed a file, and leaves out one that stored nothing', async (t) => {
  const { ok, attempt, savePlan, loseCatalog } = await siteWithGaps(t);
  savePlan(['exclude = ["*"]']);
  t.regex((await attempt('backup --level 0')).stderr, /could not be stored at all/);
  loseCatalog();
  t.regex(await ok('restore --rebuild-catalog'), /^2 backups were added/);
  t.like(await attempt(`restore --to ${tempFolder()}`), { status: 1 });
});
