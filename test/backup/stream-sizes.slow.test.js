// A stream of any length comes back as it was printed.
import test from 'ava';
import { createHash } from 'node:crypto';
import { Catalog } from '../../dist/backup/catalog/catalog.js';
import { partsOf } from '../../dist/backup/records/run.js';
import { testWith } from '../support/needs.js';
import { run } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { DUMP, MODES, SEGMENT, streamSite } from '../support/stream-site.js';

const random = seeded(34);
/** Eight segments fill a frame, and the first MiB is read before a tape is taken. */
const EDGES = [512, SEGMENT - 512, SEGMENT, 65_536, 2 * SEGMENT, 8 * SEGMENT - 1536, 8 * SEGMENT, 1 << 20];
const SIZES = [
  1,
  ...EDGES.flatMap((edge) => [edge - 1, edge, edge + 1]),
  ...EDGES.map((edge) => 2 + random.below(edge)),
];

async function siteWithSizes(mode, lines) {
  const site = await streamSite(mode, { folders: [], lines });
  const dumps = new Map(SIZES.map((size) => [`s${size}`, site.dump(`s${size}`, size)]));
  site.plan(Object.fromEntries([...dumps.keys()].map((name) => [name, `cat ${name}`])));
  await site.ok('backup');
  return { ...site, dumps };
}

async function wronglyRestored(site) {
  const { status, stderr, read } = await site.restore();
  return status === 0
    ? [...site.dumps].filter(([name, bytes]) => !read(name).equals(bytes)).map(([name]) => name)
    : stderr;
}

for (const mode of [...MODES, 'compressed']) {
  test.serial(`${mode}: sizes around each boundary are restored, also after both kinds of rebuild`, async (t) => {
    const site = await siteWithSizes(mode, mode === 'plain' ? ['verify = true'] : []);
    await site.ok('verify');
    t.deepEqual(await wronglyRestored(site), []);
    site.loseCatalog();
    await site.ok('restore --rebuild-catalog');
    t.deepEqual(await wronglyRestored(site), []);
    site.loseCatalog();
    site.alter('P1', (files) => files.pop());
    await site.attempt('restore --rebuild-catalog');
    t.deepEqual(await wronglyRestored(site), []);
  });
}

for (const mode of MODES) {
  test.serial(
    `${mode}: a stream goes over several tapes, under a limit of one tape on the size of any file`,
    async (t) => {
      const site = await streamSite(mode, { tapes: 5, capacity: '1M' });
      const bytes = site.dump('dump', 3_200_000);
      site.plan({ [DUMP]: 'cat dump' });
      const { status, stdout, stderr } = await site.script('ulimit -f 1200; tapewire backup');
      t.is(status, 0, stderr);
      t.regex(stdout, /db\/all.sql: a stream.*P1.*P2.*P3/);
      t.true((await site.print(DUMP)).bytes.equals(bytes));
      site.loseCatalog();
      await site.ok('restore --rebuild-catalog');
      t.true((await site.restore()).read(DUMP).equals(bytes));
    },
  );

  testWith('xxhsum')(`${mode}: the index has the stream's XXH64 and SHA-256`, async (t) => {
    const site = await streamSite(mode, { folders: [], lines: ['checksum = "sha256"'] });
    const bytes = site.dump('dump', 3 * SEGMENT + 5);
    site.plan({ [DUMP]: 'cat dump' });
    await site.ok('backup');
    await site.ok('verify');
    const catalog = new Catalog(`${site.cwd}/catalog`);
    const [{ name, size, sum, sha256 }] = catalog.entriesOf(partsOf(catalog.runs[0])[0]);
    const [xxh64] = (await run('xxhsum', ['-H1'], { input: bytes })).stdout.split(' ');
    t.deepEqual(
      [name, size, sum, sha256],
      [DUMP, bytes.length, xxh64, createHash('sha256').update(bytes).digest('hex')],
    );
  });
}

test.serial('a stream of zeros, or of a tar archive, is not taken for the end of its own archive', async (t) => {
  const site = await streamSite('plain', { folders: [] });
  site.plan({ zeros: 'head -c 200000 /dev/zero', 'src.tar': 'tar -cf - ../src 2>/dev/null | tee printed' });
  await site.ok('backup');
  site.loseCatalog();
  site.alter('P1', (files) => files.pop());
  await site.attempt('restore --rebuild-catalog');
  const { read, to } = await site.restore();
  t.true(read('zeros').equals(Buffer.alloc(200_000)));
  t.is((await site.script(`cmp tapewire/printed ${to}/src.tar`)).status, 0);
});
