// Tapes and catalogs that commit 5766ccf made. test/tools/make-format-1-fixture says what they hold.
import { appendFileSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { flipBit, runIdsIn } from '../support/backup-site.js';
import { idleDataFolder } from '../support/in-process.js';
import { testAsRoot } from '../support/local-site.js';
import { testWith } from '../support/needs.js';
import { checkStatusAndFind } from '../support/old-catalogs.js';
import { PATH_WITH_OUR_PROGRAMS, ROOT, run, succeed, tapewireWith, tempFolder } from '../support/programs.js';
import { describeTree } from '../support/trees.js';

const withTar = testWith('tar', 'gzip');

async function oldSite(t, format) {
  const cwd = tempFolder();
  const { data } = await idleDataFolder(t);
  await succeed('tar', ['-xpf', join(ROOT, 'test/data/format-1.tar.gz'), '--xattrs'], { cwd });
  await succeed('cp', ['-r', 'data/tapes', data], { cwd });
  const plan = [
    `name = "${format}"`,
    `format = "${format}"`,
    'tape = "/dev/nrmt0"',
    'folders = ["/srv/tree", "/srv/photos"]',
    'exclude = ["*.tmp"]',
    `catalog = "catalog-${format}"`,
    `on-tape-change = 'if [ "$TAPEWIRE_TAPE" ]; then tapewire tape load "$TAPEWIRE_TAPE"; else tapewire mt offline; fi'`,
  ];
  writeFileSync(join(cwd, 'plan.toml'), plan.join('\n'));
  const env = { TAPEWIRE_DATA: data, PATH: PATH_WITH_OUR_PROGRAMS };
  const plain = tapewireWith({ env, cwd });
  await plain.ok(`tape load ${format}-b ${format}-a`);
  return {
    cwd,
    env,
    plain,
    catalog: join(cwd, `catalog-${format}`),
    image: (letter) => join(data, 'tapes', `${format}-${letter}.tap`),
    ok: (line) => plain.ok(`${line} --plan plan.toml`),
    attempt: (line) => plain.attempt(`${line} --plan plan.toml`),
  };
}

function checkRestored(t, cwd) {
  for (const folder of ['tree', 'photos']) {
    const describe = (root) => describeTree(join(root, folder), { times: 'seconds' });
    t.deepEqual(describe(join(cwd, 'out/srv')), describe(cwd));
  }
}

for (const format of ['pax', 'gnu']) {
  withTar(`a catalog of format 1 lists, finds, verifies and restores its ${format} backups`, async (t) => {
    const { cwd, ok } = await oldSite(t, format);
    t.is(runIdsIn(await ok('restore --backups')).length, 2);
    t.is(await ok('restore --list */kept'), 'srv/tree/docs/deep/kept\nsrv/tree/docs.old/kept\n');
    t.is(runIdsIn(await ok('find changes')).length, 2);
    t.regex(await ok('verify'), /level 0: intact\n.*level 1: intact\n/);
    await ok('restore --to out');
    checkRestored(t, cwd);
    t.is(readFileSync(join(cwd, 'out/srv/a-single'), 'utf8'), 'second in the plan\n');
  });

  withTar(`${format} tapes of format 1 give a catalog back`, async (t) => {
    const { cwd, catalog, ok } = await oldSite(t, format);
    rmSync(catalog, { recursive: true });
    t.regex(await ok('restore --rebuild-catalog'), /^2 backups were added/);
    await ok('restore --to out');
    checkRestored(t, cwd);
    t.is(readFileSync(join(cwd, 'out/srv/z-single'), 'utf8'), 'first in the plan\n');
  });
}

withTar('a damaged archive of format 1 replaces nothing, and does not stop the others', async (t) => {
  const { cwd, image, attempt } = await oldSite(t, 'pax');
  flipBit(image('a'), '\n1234\n', 1);
  const { status, stderr } = await attempt('restore --to out');
  const apart = /go to (out\/unchecked-\S+)/.exec(stderr)[1];
  t.is(status, 2);
  t.deepEqual(readdirSync(join(cwd, 'out/srv/tree/docs')), ['added', 'changes', 'deep']);
  t.deepEqual(readdirSync(join(cwd, 'out/srv/photos')), ['one']);
  t.is(statSync(join(cwd, apart, 'srv/tree/docs/numbers')).size, statSync(join(cwd, 'tree/docs/numbers')).size);
});

withTar('a rebuild keeps the intact archives of a damaged run of format 1, and fails', async (t) => {
  const { cwd, catalog, image, ok, attempt } = await oldSite(t, 'pax');
  flipBit(image('a'), '\n1234\n', 1);
  rmSync(catalog, { recursive: true });
  t.like(await attempt('restore --rebuild-catalog'), { status: 2 });
  await ok('restore --to out /srv/photos');
  t.deepEqual(readdirSync(join(cwd, 'out/srv/photos')), ['one']);
});

withTar('"tapewire tar -x" checks the seal of format 1', async (t) => {
  const { image, plain } = await oldSite(t, 'pax');
  const extractPhotos = async () => {
    await plain.ok('mt -f /dev/nrmt0 asf 1');
    return plain.attempt(`tar -xf /dev/nrmt0 -C ${tempFolder()}`);
  };
  t.like(await extractPhotos(), { status: 0 });
  flipBit(image('b'), '\n299\n', 1);
  t.regex((await extractPhotos()).stderr, /the backup's checksum is wrong/);
});

testAsRoot('tar', 'unshare')('the first backup behind format 1 stores everything, and the old ones stay', async (t) => {
  const { cwd, env, ok } = await oldSite(t, 'pax');
  const [, old] = runIdsIn(await ok('restore --backups'));
  const script = 'mount --bind . /srv; tapewire backup --plan plan.toml --level 2';
  const { stdout, stderr } = await run('unshare', ['--mount', 'sh', '-ec', script], { cwd, env });
  t.regex(stderr, /is of an older format/);
  t.regex(stdout, /level 0, is stored/);
  await ok(`restore --to out --at ${old}`);
  checkRestored(t, cwd);
});

withTar('format 1 is copied by dd, as the refusal of copy advises', async (t) => {
  const site = await oldSite(t, 'gnu');
  const plan = join(site.cwd, 'plan.toml');
  writeFileSync(plan, readFileSync(plan, 'utf8').replace(/^on-tape-change.*/m, ''));
  await site.plain.ok('tape create gnu-c gnu-d');
  for (const [from, to] of ['ac', 'bd']) await site.plain.ok(`dd if=${site.image(from)} of=${site.image(to)}`);
  await site.ok('restore --rebuild-catalog');
  appendFileSync(plan, '\n[[copies]]\nname = "new"\ntape = "new.tap"');
  const { status, stderr } = await site.attempt('copy --at now');
  t.is(status, 2);
  t.regex(stderr, /it is of format 1; copy its tapes with "tapewire dd"/);
  await site.plain.ok('tape unload');
  await site.plain.ok('tape delete gnu-a gnu-b');
  await site.ok('restore --to out');
  checkRestored(t, site.cwd);
});

withTar('status and find read a catalog that has no notes of jobs', async (t) => {
  await checkStatusAndFind(t, await oldSite(t, 'gnu'));
});
