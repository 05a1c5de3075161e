// Tapes and catalogs that commit 541aa48 made. test/tools/make-format-2-fixture says what they hold.
import { appendFileSync, existsSync, lstatSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runIdsIn } from '../support/backup-site.js';
import { idleDataFolder } from '../support/in-process.js';
import { testAsRoot } from '../support/local-site.js';
import { testWith } from '../support/needs.js';
import { checkStatusAndFind } from '../support/old-catalogs.js';
import { otherHosts } from '../support/other-hosts.js';
import { PATH_WITH_OUR_PROGRAMS, ROOT, run, succeed, tapewireWith, tempFolder } from '../support/programs.js';
import { describeTree } from '../support/trees.js';

const withTar = testWith('tar', 'gzip');

const planOfTree = (format) => [
  `format = "${format}"`,
  'folders = ["/srv/tree", "/srv/tree/docs/deep", "/srv/home/ann/photos", "db1:/srv/remote"]',
  'files = ["/srv/z-single", "/srv/a-single"]',
  'exclude = ["*.tmp"]',
];

const PLANS = {
  pax: { lines: planOfTree('pax'), tapes: 'pax-b pax-a' },
  gnu: { lines: planOfTree('gnu'), tapes: 'gnu-b gnu-a' },
  link: { lines: ['folders = ["/srv/site/current/uploads", "/srv/site"]'], tapes: 'link-a' },
};

async function oldSite(t, name) {
  const cwd = tempFolder();
  const { data } = await idleDataFolder(t);
  await succeed('tar', ['-xpf', join(ROOT, 'test/data/format-2.tar.gz'), '--xattrs'], { cwd });
  await succeed('cp', ['-r', 'data/tapes', data], { cwd });
  const plan = [
    `name = "${name}"`,
    'tape = "/dev/nrmt0"',
    ...PLANS[name].lines,
    `catalog = "catalog-${name}"`,
    `on-tape-change = 'if [ "$TAPEWIRE_TAPE" ]; then tapewire tape load "$TAPEWIRE_TAPE"; else tapewire mt offline; fi'`,
  ];
  writeFileSync(join(cwd, 'plan.toml'), plan.join('\n'));
  const env = { TAPEWIRE_DATA: data, TAPEWIRE_SSH: otherHosts().ssh, PATH: PATH_WITH_OUR_PROGRAMS };
  const plain = tapewireWith({ env, cwd });
  await plain.ok(`tape load ${PLANS[name].tapes}`);
  return {
    cwd,
    env,
    catalog: join(cwd, `catalog-${name}`),
    read: (path) => readFileSync(join(cwd, path), 'utf8'),
    ok: (line) => plain.ok(`${line} --plan plan.toml`),
    attempt: (line) => plain.attempt(`${line} --plan plan.toml`),
  };
}

function checkRestored(t, { cwd, read }) {
  // Format 2 does not promise the link from tree/hard into the nested folder.
  const describe = (path) => describeTree(join(cwd, path), { times: 'seconds', links: false });
  const inodeOf = (path) => lstatSync(join(cwd, 'out', path)).ino;
  for (const folder of ['tree', 'home/ann/photos']) t.deepEqual(describe(`out/srv/${folder}`), describe(folder));
  t.deepEqual(describe('out/db1:/srv/remote'), describe('remote'));
  t.is(inodeOf('srv/tree/twin'), inodeOf('srv/tree/docs.old/kept'));
  t.is(inodeOf('db1:/srv/remote/schema'), inodeOf('db1:/srv/remote/dumps/schema'));
  for (const file of ['a-single', 'z-single']) t.is(read(`out/srv/${file}`), read(file));
}

for (const format of ['pax', 'gnu']) {
  withTar(`a catalog of format 2 lists, finds, verifies and restores its ${format} backups`, async (t) => {
    const site = await oldSite(t, format);
    const { ok } = site;
    t.is(runIdsIn(await ok('restore --backups')).length, 2);
    t.is(await ok('restore --list */docs.old/*'), 'srv/tree/docs.old/kept\n');
    t.notRegex(await ok('restore --list'), /scratch\.tmp|removed/);
    t.is(runIdsIn(await ok('find changes')).length, 2);
    t.is(runIdsIn(await ok('find daily')).length, 2);
    t.regex(await ok('verify'), /level 0: intact\n.*level 1: intact\n/);
    await ok('restore --to out');
    checkRestored(t, site);
  });

  withTar(`${format} backups of format 2 are copied to a tape that is enough alone`, async (t) => {
    const site = await oldSite(t, format);
    const plan = join(site.cwd, 'plan.toml');
    appendFileSync(plan, '\n[[copies]]\nname = "new"\ntape = "new.tap"');
    await site.ok('copy');
    writeFileSync(plan, `name = "${format}"\ntape = "new.tap"\ncatalog = "rescued"`);
    await site.ok('restore --rebuild-catalog');
    await site.ok('restore --to out');
    checkRestored(t, site);
  });

  withTar(`${format} tapes of format 2 give a catalog back`, async (t) => {
    const site = await oldSite(t, format);
    rmSync(site.catalog, { recursive: true });
    t.regex(await site.ok('restore --rebuild-catalog'), /^2 backups were added/);
    await site.ok('restore --to out');
    checkRestored(t, site);
  });
}

testWith(
  'tar',
  'gzip',
  'getfattr',
)('files and folders of format 2 get their attributes back', async (t) => {
  const { cwd, ok } = await oldSite(t, 'pax');
  await ok('restore --to out');
  const noteOf = (path) => succeed('getfattr', ['--only-values', '-n', 'user.note', path], { cwd });
  t.is(await noteOf('out/srv/tree/docs'), 'folder');
  t.is(await noteOf('out/srv/tree/docs/numbers'), 'file');
});

withTar("the folders above a plan's folders, which format 2 does not have, are made private", async (t) => {
  const { cwd, ok } = await oldSite(t, 'pax');
  await ok('restore --to out');
  const modeOf = (path) => (lstatSync(join(cwd, 'out', path)).mode & 0o7777).toString(8);
  t.deepEqual(['srv', 'srv/home', 'srv/home/ann', 'srv/home/ann/photos'].map(modeOf), ['700', '700', '700', '755']);
});

testAsRoot('tar', 'unshare')('a level on format 2 becomes a level 0, and the old ones still restore', async (t) => {
  const site = await oldSite(t, 'pax');
  const { cwd, env, read, ok } = site;
  const [levelZero, levelOne] = runIdsIn(await ok('restore --backups'));
  const script = 'mount --bind . /srv; tapewire backup --plan plan.toml --level 1';
  const { stdout, stderr } = await run('unshare', ['--mount', 'sh', '-ec', script], { cwd, env });
  t.regex(stdout, /level 0, is stored/, stderr);
  await ok(`restore --to first --at ${levelZero}`);
  t.is(read('first/srv/tree/docs/changes'), 'first\n');
  t.is(read('first/srv/tree/docs/deep/removed'), 'doomed\n');
  t.is(read('first/db1:/srv/remote/dumps/daily'), 'monday\n');
  for (const choice of [` --at ${levelOne}`, '']) {
    await ok(`restore --to out${choice}`);
    checkRestored(t, site);
    rmSync(join(cwd, 'out'), { recursive: true });
  }
});

for (const line of ['restore --to out', 'restore --to out --delete']) {
  withTar(`"${line}" gives a folder of format 2 the place of the link that it lay behind`, async (t) => {
    const { cwd, read, attempt } = await oldSite(t, 'link');
    const { status, stderr } = await attempt(line);
    t.is(status, 1, stderr);
    t.regex(stderr, /site\/current\b.*not restored/);
    for (const folder of ['current', 'current/uploads']) {
      t.true(lstatSync(join(cwd, 'out/srv/site', folder)).isDirectory());
    }
    t.is(read('out/srv/site/current/uploads/2024/photo'), 'photo\n');
    t.is(read('out/srv/site/index.html'), 'page\n');
    t.false(existsSync(join(cwd, 'out/srv/disk')));
  });
}

withTar('status and find read a catalog that has no notes of jobs', async (t) => {
  await checkStatusAndFind(t, await oldSite(t, 'pax'));
});
