// The last good version of a stream outlasts any number of nights on which its command fails.
import test from 'ava';
import { listBackups } from 'tapewire/backup';
import { DUMP, MODES, streamSite } from '../support/stream-site.js';

const KEEP_ONE = ['keep = { last = 1 }'];
const NIGHTS = 8;

/** Runs full backups that fail, until tapes have been recycled. Returns what each was rejected with. */
async function failingNights(t, site) {
  const errors = [];
  for (let night = NIGHTS; night > 0; night--) errors.push(await t.throwsAsync(site.backUp({ level: 0 }, night)));
  t.true(site.notices.filter((text) => text.startsWith('recycling')).length > 1);
  return errors;
}

async function siteWithGoodNight(mode, folders) {
  const site = await streamSite(mode, { lines: KEEP_ONE, folders, tapes: 5, capacity: '2M' });
  const bytes = site.dump('dump', 300_000);
  // The last frames before a failure never reach the tape.
  site.dump('part', mode === 'plain' ? 2_400_000 : 7_100_000);
  site.plan({ [DUMP]: 'cat dump' });
  const { id } = await site.backUp({ level: 0 }, NIGHTS + 1);
  site.plan({ [DUMP]: 'cat part; sleep 0.1; false' });
  return { ...site, bytes, id };
}

for (const mode of MODES) {
  test.serial(`${mode}: the last good version is kept, and a restore falls back to it with status 1`, async (t) => {
    const site = await siteWithGoodNight(mode, ['../src']);
    for (const { backup } of await failingNights(t, site)) t.deepEqual(backup?.missedStreams, [DUMP]);
    t.deepEqual((await listBackups(site.planFile))[0].keptBecause, ['last']);
    const { status, stderr, read } = await site.restore();
    t.is(status, 1);
    t.regex(stderr, new RegExp(`all.sql: this backup could not store it, so it is restored as the backup ${site.id}`));
    t.true(read(DUMP).equals(site.bytes));
    const printed = await site.print(DUMP);
    t.is(printed.status, 1);
    t.true(printed.bytes.equals(site.bytes));
    site.loseCatalog();
    await site.attempt('restore --rebuild-catalog');
    await failingNights(t, site);
    t.true((await site.restore()).read(DUMP).equals(site.bytes));
  });

  test.serial(`${mode}: a plan of one stream keeps its last backup while nights fail`, async (t) => {
    const site = await siteWithGoodNight(mode, []);
    for (const { message } of await failingNights(t, site)) t.regex(message, /none of the folders or streams/);
    t.deepEqual(await site.ids(), [site.id]);
    t.true((await site.restore()).read(DUMP).equals(site.bytes));
  });
}

test.serial('streams that fail in turn each keep a version, which expires when a newer one is stored', async (t) => {
  const site = await streamSite('plain', { lines: KEEP_ONE, folders: [] });
  const night = async (one, two) => {
    site.plan({ one, two, three: 'echo 3' });
    await site.attempt('backup --level 0');
    return (await listBackups(site.planFile)).map(({ keptBecause }) => keptBecause.length > 0);
  };
  await night('echo 1', 'false');
  await night('false', 'echo 2');
  t.deepEqual(await night('false', 'false'), [true, true, true]);
  const { read } = await site.restore();
  t.is(`${read('one')}${read('two')}`, '1\n2\n');
  t.deepEqual(await night('echo 1', 'echo 2'), [false, false, false, true]);
});

test.serial('a night without the stream in the plan does not displace its last good version', async (t) => {
  const site = await streamSite('plain', { lines: KEEP_ONE });
  for (const commands of [{ [DUMP]: 'echo good' }, {}, { [DUMP]: 'false' }]) {
    site.plan(commands);
    await site.attempt('backup --level 0');
  }
  t.deepEqual((await listBackups(site.planFile))[0].keptBecause, ['last']);
  t.like(await site.attempt(`restore --stdout ${DUMP}`), { status: 1, stdout: 'good\n' });
});

test.serial('a command that fails at once has nothing written to a tape', async (t) => {
  const site = await streamSite('plain', { lines: KEEP_ONE, folders: [] });
  site.plan({ [DUMP]: 'echo header; false' });
  t.is((await site.attempt('backup')).status, 2);
  t.is(site.content('P1').length, 0);
});
