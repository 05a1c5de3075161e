// All that deleting the source would lose must be a difference, and an untouched source must have none.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { backUp } from 'tapewire/backup';
import { Catalog } from '../../dist/backup/catalog/catalog.js';
import { compareWithSource } from '../../dist/backup/checking/source-comparison.js';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { differenceLine, sourceVerdict } from '../../dist/cli/source-verdict.js';
import { awkwardTree } from '../support/awkward-tree.js';
import { localSite, printed, testAsRoot } from '../support/local-site.js';
import { testWith } from '../support/needs.js';
import { bash, ROOT, succeed, tempFolder } from '../support/programs.js';
import { withCalls } from '../support/slow-tree.js';
import { streamTables } from '../support/stream-site.js';

const test = testWith('setfattr', 'tar');

/** Each difference becomes its kind and its path within the site. */
async function compare({ planFile, cwd }, context = {}) {
  const plan = readPlan(planFile);
  const catalog = new Catalog(plan.catalog);
  const found = [];
  const note = ({ kind, name }) => found.push(`${kind} ${name.replace(`${cwd.slice(1)}/`, '')}`);
  return { ...(await compareWithSource(plan, catalog, catalog.runs.at(-1), context, note)), found };
}

async function storedSite(script, lines = [], folders = ['src']) {
  const site = localSite();
  const change = (text) => bash(text, { cwd: site.cwd });
  site.planFolders(folders, lines);
  await change(script);
  await backUp(site.planFile);
  return { ...site, change };
}

/** Compares in a process of its own, after `prepare` has run there. */
const compareInProcess = (prepare = '') => `node --input-type=module -e '
  import { Catalog } from "${ROOT}/dist/backup/catalog/catalog.js";
  import { compareWithSource } from "${ROOT}/dist/backup/checking/source-comparison.js";
  import { readPlan } from "${ROOT}/dist/backup/plan/plan.js";
  const plan = readPlan("tapewire/backup.toml");
  const catalog = new Catalog(plan.catalog);
  const compare = (note) => compareWithSource(plan, catalog, catalog.runs.at(-1), {}, note);
  ${prepare}
  await compare(({ kind, name }) => console.log(kind, name.split("/").at(-1)));'`;

for (const lines of [['format = "pax"', 'checksum = "sha256"'], ['format = "gnu"'], ['compress = true']]) {
  test(`an awkward tree has no difference after a level 0 and a level 1, with ${lines.join(' and ')}`, async (t) => {
    const site = localSite();
    const tree = awkwardTree(3, { xattrs: !lines[0].includes('gnu') });
    writeFileSync(
      site.planFile,
      ['tape = "../t.tap"', 'catalog = "../catalog"', `folders = ["${tree}"]`, ...lines].join('\n'),
    );
    const files = (await succeed('find', [tree, '!', '-type', 'd', '!', '-type', 's', '-printf', 'x'])).length;
    await backUp(site.planFile);
    t.like(await compare(site), { found: [], files, differences: 0 });
    await bash('echo x >added; ln -s added added-link; ln added added-twin', { cwd: tree });
    await backUp(site.planFile, { level: 1 });
    t.like(await compare(site), { found: [], files: files + 3, differences: 0 });
  });
}

test('a slow tree, in which threads read ahead, gives the same differences', async (t) => {
  const script = 'cd src; for d in {1..6}/{1..3}; do mkdir -p $d; for f in a b c; do echo $d >$d/$f; done; done';
  const site = await storedSite(script, ['exclude = ["2/2"]']);
  await site.change('cd src; echo 9/9 >4/1/b; rm -r 5; mkdir -p 3/4/x; touch 3/4/x/f');
  const found = ['excluded src/2/2', 'new src/3/4', 'changed src/4/1/b', 'gone src/5'];
  for (const speed of ['slow', 'quick']) t.like(await withCalls(speed, () => compare(site)), { found, files: 43 });
});

test('content is read, whatever the size and the times say, and a new time alone is no difference', async (t) => {
  const site = await storedSite('head -c 600000 /dev/zero >src/big; ln src/big src/twin; echo same >src/touched');
  t.like(await compare(site), { files: 4, bytes: 600_010, differences: 0 });
  await site.change(`touch -r src/big time; printf x | dd of=src/big bs=1 seek=599999 conv=notrunc status=none
    touch -r time src/big; touch -d 2001-01-01 src/touched src`);
  const { found, differences } = await compare(site);
  t.deepEqual([found, differences], [['changed src/big', 'changed src/twin'], 2]);
});

test('another link target, type, mode or attribute is a difference', async (t) => {
  const site = await storedSite(
    `cd src; ln -s aaa link; ln -s aaa remade; ln -s a to-fifo; ln -s a to-empty; : >to-link; : >to-folder
    mkdir to-file private; : >to-file/inner; echo x >mode; echo x >tagged; ln -s aaa ../single`,
    ['files = ["../single"]'],
  );
  t.deepEqual((await compare(site)).found, []);
  await site.change(`: >time; touch -hr src/link time; ln -sfn bbb src/link; touch -hr time src/link; ln -sfn bbb single; cd src
    rm -r to-*; mkfifo to-fifo; : >to-empty; ln -s a to-link; mkdir to-folder; : >to-folder/inner; : >to-file
    ln -sfn aaa remade; chmod 700 mode private; setfattr -n user.note -v x tagged`);
  const names = ['link', 'mode', 'private', 'tagged', 'to-empty', 'to-fifo', 'to-file', 'to-folder', 'to-link'];
  t.deepEqual((await compare(site)).found, [...names.map((name) => `changed src/${name}`), 'changed single']);
});

test('attributes that the gnu format has not stored are a difference', async (t) => {
  const site = await storedSite('setfattr -n user.note -v x src src/a', ['format = "gnu"']);
  t.deepEqual((await compare(site)).found, ['changed src', 'changed src/a']);
});

test('sparse files are compared, also one that is too hollow to have a checksum of its content', async (t) => {
  const site = await storedSite('cd src; echo x >hollow; truncate -s 1T hollow; echo x >sparse; truncate -s 1M sparse');
  t.like(await compare(site), { files: 3, differences: 0 });
  await site.change('for f in hollow sparse; do printf y | dd of=src/$f conv=notrunc status=none; done');
  t.deepEqual((await compare(site)).found, ['changed src/hollow', 'changed src/sparse']);
});

test('what is new, excluded or gone is named once for each topmost name, and what is gone is no loss', async (t) => {
  const site = await storedSite('cd src; mkdir -p cache/x old/x; touch cache/x/1 old/x/1 b.tmp z ../one ../two', [
    'exclude = ["cache", "*.tmp"]',
    'files = ["../one", "../two"]',
    ...streamTables({ dump: 'echo dump' }),
  ]);
  await site.change('rm one; cd src; rm -r old z; mkdir -p fresh/x; touch fresh/x/1 c.tmp n');
  const { found, differences, kinds } = await compare(site);
  t.deepEqual(found, [
    ...['excluded src/b.tmp', 'excluded src/c.tmp', 'excluded src/cache', 'new src/fresh', 'new src/n'],
    ...['gone src/old', 'gone src/z', 'gone one'],
  ]);
  t.deepEqual([differences, kinds], [5, { excluded: 3, new: 2, gone: 3 }]);
});

test("nested folders are compared once, and the plan's own catalog and tape would be lost", async (t) => {
  const site = await storedSite('mkdir src/in; echo x >src/in/f', ['files = ["../src/a"]'], ['src/in', 'src']);
  t.like(await compare(site), { files: 2, differences: 0 });
  site.planFolders(['src']);
  await site.change('echo y >src/in/f');
  t.deepEqual((await compare(site)).found, ['changed src/in/f']);
  site.planFolders(['.']);
  await backUp(site.planFile, { level: 0 });
  const { found } = await compare(site);
  t.true(found.includes('excluded t.tap') && found.some((line) => /^excluded catalog\/\d/.test(line)), found.join());
});

test('all that a wildcard matches counts, and so do the folders, files and hosts that the plan has gained', async (t) => {
  const lines = ['exclude = ["skip"]'];
  const site = await storedSite('mkdir -p home/{ann,bob,skip} more; touch home/ann/f home/loose one', lines, [
    'home/*',
  ]);
  await site.change('rmdir home/bob; mkdir home/cy');
  site.planFolders(['home/*', 'more', 'absent', 'db1:/srv'], [...lines, 'files = ["../one"]']);
  t.deepEqual((await compare(site)).found, [
    ...['gone home/bob', 'new home/cy', 'new home/loose', 'excluded home/skip', 'new more', 'new one'],
    'uncompared db1:/srv',
  ]);
});

test('a file that the backup has missed, or whose level is lost, is a difference', async (t) => {
  const site = await storedSite('echo x >one', ['files = ["../one"]']);
  await site.change('mv one away');
  await t.throwsAsync(backUp(site.planFile, { level: 1 }), { code: 'ERR_INCOMPLETE' });
  await site.change('mv away one');
  t.deepEqual((await compare(site)).found, ['missed one']);
  await site.change('rm -r "$(ls -d catalog/2* | head -1)"');
  t.deepEqual((await compare(site)).found, ['missed src/a', 'missed one']);
});

test('a file that changes during the backup is inexact, and one that changes during the comparison differs', async (t) => {
  const site = await storedSite('head -c 20M /dev/zero >src/big');
  const rewrite = () => writeFileSync(join(site.source, 'big'), '\0', { flag: 'r+' });
  t.deepEqual((await compare(site, { onProgress: rewrite })).found, ['changed src/big']);
  await t.throwsAsync(backUp(site.planFile, { level: 0, onProgress: rewrite }), { code: 'ERR_INCOMPLETE' });
  t.deepEqual((await compare(site)).found, ['missed src/big']);
  await t.throwsAsync(compare(site, { signal: AbortSignal.abort() }), { code: 'ABORT_ERR' });
});

test('a backup of an older format is not compared', async (t) => {
  const site = localSite();
  const old = tempFolder();
  await succeed('tar', ['-xf', join(ROOT, 'test/data/format-2.tar.gz'), 'catalog-link'], { cwd: old });
  await bash(`sed -i 's|"/srv/site"|"${site.source}"|' catalog-link/*/run.json; mv catalog-link ${site.cwd}/catalog`, {
    cwd: old,
  });
  t.like(await compare(site), { found: ['uncompared src'], differences: 1 });
});

testAsRoot()('a file or a folder that cannot be read is a difference, and not gone', async (t) => {
  const site = await storedSite('cd src; mkdir shut; echo x >shut/f; echo x >secret; chmod 700 shut secret');
  await site.change('chmod -R a+rX catalog; chmod a+x . ..');
  const asNobody = 'await compare(() => {}); process.seteuid(65534);';
  printed(t, await site.script(compareInProcess(asNobody)), 'unreadable secret', 'unreadable shut');
});

testAsRoot('unshare')('a mount is compared if it was stored, and is a difference if it was not', async (t) => {
  const result = await localSite().withMounts(`
    mkdir src/disk src/kernel; mount -t tmpfs none src/disk; mount -t proc none src/kernel; echo x >src/disk/f
    tapewire backup >&2; echo y >src/disk/f; ${compareInProcess()}`);
  printed(t, result, 'changed f', 'mount kernel');
});

test('the verdict says that it is safe only if nothing differs and every copy is intact', (t) => {
  const same = { files: 2, bytes: 2048, differences: 0, kinds: { gone: 1 } };
  const verdict = (comparison, copies) => {
    const { line, status } = sourceVerdict(
      { ...same, ...comparison },
      { copiesIntact: 2, copiesWanted: 2, tapesOk: true, ...copies },
    );
    return `${status} ${line.replace('NOT safe to delete the source', 'NO')}`;
  };
  t.deepEqual(
    [
      verdict(),
      verdict({ differences: 3, kinds: { excluded: 2, changed: 1, gone: 4 } }),
      verdict({ differences: 1, kinds: { uncompared: 1 } }, { copiesIntact: 1 }),
      verdict({ files: 0 }),
      verdict({}, { tapesOk: false }),
      verdict({}, { copiesIntact: 0, copiesWanted: 0 }),
    ],
    [
      "0 safe to delete the plan's folders and files: 2 files (2 KiB) match the backup, which has 2 intact copies",
      '1 NO: the backup may lack 3 files or folders (1 changed, 2 excluded)',
      '2 NO: the backup may lack 1 file or folder (1 not compared); only 1 of 2 copies was found intact',
      '1 NO: it has no file to compare',
      '2 NO: the tapes did not pass their check',
      '2 NO: no copy of the backup was found intact',
    ],
  );
});

test("a file's name cannot forge a line", (t) => {
  t.is(differenceLine({ kind: 'new', name: 'srv/a\nsafe', reason: 'why' }), 'NEW: /srv/a\\nsafe: why');
});
