// A run that says "stored" has found all that it builds on, and itself, on the tape.
import test from 'ava';
import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Catalog } from '../../dist/backup/catalog/catalog.js';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { runBackup } from '../../dist/backup/storing/backup.js';
import { flipBit, FRAMED_RECORD, restoreAfresh, runIdsIn, siteWithThreeFiles } from '../support/backup-site.js';
import { MARK, record } from '../support/images.js';
import { exactly } from '../support/trees.js';

const DRIVE = 'localhost:/dev/nrmt0';

async function writeForeignArchive({ ok, planFolder }, ...motions) {
  for (const motion of ['rewind', ...motions, 'erase 0']) await ok(`mt -f ${DRIVE} ${motion}`);
  await ok(`tar -cf ${DRIVE} -V foreign -C ${planFolder} backup.toml`);
}

async function runOtherPlan({ attempt, planFolder }, flags) {
  const path = join(planFolder, 'other.toml');
  writeFileSync(path, `name = "other"\ntape = "${DRIVE}"\nfiles = ["backup.toml"]\ncatalog = "other"`);
  return attempt(`backup --plan ${path} --level 0 ${flags}`.trim());
}

const LOSSES = {
  'is overwritten by another program': (site) => writeForeignArchive(site),
  'is overwritten from its middle': (site) => writeForeignArchive(site, 'fsr 2'),
  'is erased': ({ image }) => truncateSync(image, 0),
  'is overwritten by a second plan': (site) => runOtherPlan(site, '--overwrite'),
  'has a damaged label': ({ image }) => flipBit(image, ' L0 1/1'),
  'has a damaged index in the catalog': ({ catalog }) => {
    const [id] = runIdsIn(readdirSync(catalog).join());
    truncateSync(join(catalog, id, '1.index.gz'), 20);
  },
  'was found damaged by verify': async ({ image, attempt }) => {
    flipBit(image, 'content of two');
    await attempt('verify');
  },
};

for (const [what, cause] of Object.entries(LOSSES)) {
  test.serial(`a level 1 whose level 0 ${what} stores everything, and says why`, async (t) => {
    const site = await siteWithThreeFiles(t);
    await cause(site);
    const { status, stdout, stderr } = await site.attempt('backup --level 1');
    t.is(status, 0);
    t.regex(stdout, /level 0, is stored/);
    t.regex(stderr, /so everything is stored/);
    t.deepEqual(exactly((await restoreAfresh(site)).tree), exactly(site.source));
  });
}

test.serial('even a level 0 marks in the catalog what has gone from its tape', async (t) => {
  const site = await siteWithThreeFiles(t);
  await writeForeignArchive(site);
  await site.ok('backup --level 0');
  t.regex(await site.ok('restore --backups'), /tape0 +lost\n.*tape0\n$/);
});

test.serial('a level 1 builds on its level 0 behind what others have appended', async (t) => {
  const site = await siteWithThreeFiles(t);
  await writeForeignArchive(site, 'eod');
  await runOtherPlan(site, '');
  t.regex(await site.ok('backup --level 1'), /1 member,.* file 5\n.*level 1/);
});

test.serial('an archive that has moved on its tape is found by its label', async (t) => {
  const site = await siteWithThreeFiles(t);
  writeFileSync(site.image, Buffer.concat([record('put in front'), MARK, readFileSync(site.image)]));
  t.deepEqual(exactly((await restoreAfresh(site)).tree), exactly(site.source));
  t.regex(await site.ok('backup --level 1'), /level 1, is stored/);
});

test.serial('a run whose first archive is erased while it writes the next does not count', async (t) => {
  const { planFolder, catalog, image, server } = await siteWithThreeFiles(t);
  const plan = { ...readPlan(join(planFolder, 'backup.toml')), tape: `${server.urls.tcp}/dev/nrmt0` };
  const { size } = statSync(image);
  const options = { level: 0, token: server.token, onArchive: () => truncateSync(image, size) };
  await t.throwsAsync(runBackup(plan, options), { message: /shortened while it was being written/ });
  t.is(new Catalog(catalog).runs.length, 1);
});

test.serial('nothing is added to a tape that is damaged', async (t) => {
  const { image, attempt } = await siteWithThreeFiles(t);
  const bytes = readFileSync(image);
  bytes[FRAMED_RECORD] ^= 1;
  writeFileSync(image, bytes);
  const { status, stderr } = await attempt('backup --level 0');
  t.is(status, 2);
  t.regex(stderr, /the tape is damaged/);
  t.deepEqual(readFileSync(image), bytes);
});

test.serial('--overwrite names all that it destroys', async (t) => {
  const site = await siteWithThreeFiles(t);
  await writeForeignArchive(site, 'eod');
  const { stderr } = await runOtherPlan(site, '--overwrite');
  t.regex(stderr, /destroys.* level 0, of the plan "tapewire@[\w-]+", which this catalog does not have\n/);
  t.regex(stderr, /destroys.* another program wrote: file 2 \(labelled "foreign"\)\n/);
});

test.serial('a level 1 with --overwrite spares a lower level that is damaged, and parks the head', async (t) => {
  const { image, ok, attempt } = await siteWithThreeFiles(t);
  flipBit(image, 'content of two');
  await attempt('verify');
  const before = readFileSync(image);
  t.regex((await attempt('backup --level 1 --overwrite')).stderr, /so it is not overwritten/);
  t.deepEqual(readFileSync(image), before);
  t.regex(await ok(`mt -f ${DRIVE} status`), /EOD/);
});

test.serial('--overwrite on an append-only tape names the flag as the cause', async (t) => {
  const { ok, attempt } = await siteWithThreeFiles(t);
  await ok('tape protect tape0 --append-only');
  t.regex((await attempt('backup --level 0 --overwrite')).stderr, /leave out --overwrite/);
});

test.serial('--overwrite forgets the backups of a virtual tape whose name format 1 might have made', async (t) => {
  const { server, catalog, ok } = await siteWithThreeFiles(t);
  await ok('tape create tape-20261221');
  await ok('tape load tape-20261221');
  await ok('backup --level 0');
  truncateSync(server.image('tape-20261221'), 0);
  await ok('backup --level 0 --overwrite');
  const tapes = new Catalog(catalog).runs.map(({ archives }) => archives[0].volumes[0].tape);
  t.deepEqual(tapes, ['tape0', 'tape-20261221']);
});

const UNREADABLE = {
  'a wrong block size': { cause: ({ ok }) => ok(`mt -f ${DRIVE} setblk 512`), message: /mt setblk 0/ },
  damage: { cause: ({ image }) => flipBit(image, 'GlobalHead', FRAMED_RECORD - 4), message: /damaged.*mt erase/ },
};

for (const [what, { cause, message }] of Object.entries(UNREADABLE)) {
  test.serial(`--overwrite refuses a tape that it cannot read for ${what}`, async (t) => {
    const site = await siteWithThreeFiles(t);
    await cause(site);
    const before = readFileSync(site.image);
    const { status, stderr } = await runOtherPlan(site, '--overwrite');
    t.is(status, 2);
    t.regex(stderr, message);
    t.deepEqual(readFileSync(site.image), before);
  });
}
