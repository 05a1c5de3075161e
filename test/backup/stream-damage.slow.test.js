// Part of a stream never passes for all of it: not in a restore, after a rebuild, or with stock programs.
import test from 'ava';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesOn } from '../support/images.js';
import { testWith } from '../support/needs.js';
import { DUMP, MODES, SEGMENT, streamSite } from '../support/stream-site.js';

const FAILED = 'db/failed';
/** Each changes the records of an archive. */
const DAMAGES = {
  'a changed bit': (records) => records[12].writeUInt8(records[12][5000] ^ 1, 5000),
  'a dropped record': (records) => records.splice(12, 1),
  'swapped records': (records) => records.splice(12, 2, records[13], records[12]),
  'a zeroed record': (records) => records[12].fill(0),
  'a zeroed end': (records) => records.slice(12).forEach((record) => record.fill(0)),
  'a cut': (records) => records.splice(12),
};

const namesIn = ({ to }) => readdirSync(to, { recursive: true }).filter((name) => name.startsWith('db/'));

/** The tape has the folder, the stream, a second stream and the index. */
async function siteWithStream(mode, options, size = 20 * SEGMENT) {
  const site = await streamSite(mode, options);
  const bytes = site.dump('dump', size);
  site.plan({ [DUMP]: 'cat dump', 'db/other': 'echo other' });
  const { id } = await site.backUp();
  return { ...site, bytes, id };
}

for (const mode of MODES) {
  test.serial(`${mode}: after damage, --stdout has written only right bytes, and its status is 2`, async (t) => {
    // Nothing is written of a stream that fails within its first 16 MiB.
    const site = await siteWithStream(mode, undefined, 2 ** 24 + 40 * SEGMENT);
    const sound = site.content('P1');
    for (const [name, damage] of Object.entries(DAMAGES)) {
      writeFileSync(site.image('P1'), sound);
      site.alter('P1', ([, records]) => {
        const end = records.splice(-20);
        damage(end);
        records.push(...end);
      });
      const { status, bytes, stderr } = await site.print(DUMP);
      t.is(status, 2, name);
      t.true(bytes.length > 0 && bytes.equals(site.bytes.subarray(0, bytes.length)), name);
      t.regex(stderr, /it is damaged on P1.*must not be used/s, name);
    }
  });

  test.serial(`${mode}: verify names a damaged stream, and a restore keeps what is left apart`, async (t) => {
    const site = await siteWithStream(mode);
    site.alter('P1', (files) => DAMAGES['a changed bit'](files[1]));
    const verified = await site.attempt('verify');
    t.is(verified.status, 2);
    t.regex(verified.stdout + verified.stderr, /db\/all.sql/);
    const restored = await site.restore();
    t.is(restored.status, 2);
    t.deepEqual(namesIn(restored), [`${DUMP}.damaged-${site.id}`, 'db/other']);
    const left = restored.read(`${DUMP}.damaged-${site.id}`);
    t.is(left.length, site.bytes.length);
    t.true(left.subarray(-SEGMENT).equals(site.bytes.subarray(-SEGMENT)));
  });

  test.serial(`${mode}: a rebuild from the data leaves out a damaged stream, and a restore says so`, async (t) => {
    const site = await siteWithStream(mode);
    const sound = site.content('P1');
    for (const [name, damage] of Object.entries(DAMAGES)) {
      writeFileSync(site.image('P1'), sound);
      site.alter('P1', (files) => [damage(files[1]), files.pop()]);
      site.loseCatalog();
      await site.attempt('restore --rebuild-catalog');
      const restored = await site.restore();
      t.deepEqual([restored.status, namesIn(restored)], [2, ['db/other']], name);
    }
  });

  test.serial(`${mode}: neither kind of rebuild takes a failed stream for a stored one`, async (t) => {
    const site = await streamSite(mode);
    const bytes = site.dump('dump', 64 * SEGMENT);
    site.plan({ [FAILED]: 'cat dump; sleep 0.1; false', [DUMP]: 'cat dump' });
    await site.attempt('backup');
    for (const status of [1, 2]) {
      site.loseCatalog();
      const rebuilt = await site.attempt('restore --rebuild-catalog');
      if (status === 1) t.is(rebuilt.status, 0, rebuilt.stderr);
      const restored = await site.restore();
      t.deepEqual([restored.status, namesIn(restored)], [status, [DUMP]]);
      t.true(restored.read(DUMP).equals(bytes));
      site.alter('P1', (files) => files.pop());
    }
  });

  test.serial(`${mode}: a missing tape ends --stdout with 2, and the older copy is named`, async (t) => {
    const site = await streamSite(mode, { tapes: 3, capacity: '1M' });
    site.plan({ [DUMP]: 'echo old' });
    const { id } = await site.backUp();
    const dump = site.dump('dump', 3_000_000);
    site.plan({ [DUMP]: 'cat dump' });
    await site.backUp();
    rmSync(site.image('P2'));
    const { status, bytes, stderr } = await site.print(DUMP);
    t.is(status, 2);
    t.true(bytes.equals(dump.subarray(0, bytes.length)));
    t.regex(stderr, new RegExp(`P2.*tapewire restore --at ${id} --stdout /?db/all.sql\n`, 's'));
  });
}

test.serial('a rebuild from the data sees that a run lacks a stream whose name was refused', async (t) => {
  const site = await streamSite('plain');
  site.plan({ [`${site.source}/a`]: 'echo stream' });
  await site.attempt('backup');
  site.loseCatalog();
  site.alter('P1', (files) => files.pop());
  await site.attempt('restore --rebuild-catalog');
  t.is((await site.restore()).status, 2);
});

test.serial('a pattern that covers a stream which a rebuild could not index does not end with 0', async (t) => {
  const site = await siteWithStream('plain');
  const index = readFileSync(join(site.cwd, 'catalog', site.id, '2.index.gz'));
  site.alter('P1', (files) => {
    DAMAGES['a changed bit'](files[1]);
    files[3][0][files[3][0].indexOf(index) + 20] ^= 1;
  });
  site.loseCatalog();
  await site.attempt('restore --rebuild-catalog');
  const { status, stderr } = await site.restore('db');
  t.is(status, 2);
  t.regex(stderr, /db\/all.sql: part of its archive is lost/);
});

const RECIPES = {
  plain: '',
  compressed: '| zstd -d | tar -xO',
  encrypted: '| age -d -i tapewire/key | zstd -d | tar -xO',
};

/** Runs the recipe on the volumes of the first archive, which are copied to files. */
function withStockPrograms(site, mode, tapes) {
  const volumes = tapes.map((tape) => {
    writeFileSync(join(site.cwd, tape), Buffer.concat(filesOn(site.image(tape))[0]));
    return `-f ${tape}`;
  });
  return site.script(`set -o pipefail; tar -xOM -b 128 ${volumes.join(' ')} ${RECIPES[mode]}`);
}

for (const mode of Object.keys(RECIPES)) {
  const testWithStock = testWith('tar', 'age', 'zstd');

  testWithStock(`${mode}: stock programs give back a stream with the longest name from two tapes`, async (t) => {
    const site = await streamSite(mode, { folders: [], tapes: 2, capacity: '1M' });
    const dump = site.dump('dump', 1_600_000);
    site.plan({ ['n'.repeat(88)]: 'cat dump' });
    await site.backUp();
    const { status, bytes, stderr } = await withStockPrograms(site, mode, ['P1', 'P2']);
    t.deepEqual([status, stderr], [0, '']);
    t.true(bytes.equals(dump));
  });

  testWithStock(`${mode}: stock programs fail on a stream whose command failed`, async (t) => {
    for (const source of ['/dev/zero', 'dump']) {
      const site = await streamSite(mode, { folders: [] });
      site.dump('dump', 64 * SEGMENT);
      site.plan({ [DUMP]: `head -c ${64 * SEGMENT} ${source}; sleep 0.1; false` });
      await t.throwsAsync(site.backUp());
      t.not((await withStockPrograms(site, mode, ['P1'])).status, 0, source);
    }
  });
}
