// `restore --stdout` writes the content of one file, or ends with another status than 0.
import test from 'ava';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { backupSite, flipBit } from '../support/backup-site.js';
import { testAsRoot } from '../support/local-site.js';
import { bash, run } from '../support/programs.js';
import { DUMP, MODES, streamSite, streamTables } from '../support/stream-site.js';

const TREE = `
  : >empty; echo linked >one; ln one two; ln -s a symlink; mkdir folder; echo only >folder/only; echo odd >'[a]'
  truncate -s 1M sparse; echo middle >>sparse; truncate -s 3M sparse`;

async function siteWithTree(mode) {
  const site = await streamSite(mode);
  await bash(TREE, { cwd: site.source });
  const bytes = site.dump('dump', 2_000_000);
  site.plan({ [DUMP]: 'cat dump' });
  await site.backUp();
  return { ...site, bytes };
}

for (const mode of MODES) {
  test.serial(`${mode}: files, hard links and holes are written from the level that has them`, async (t) => {
    const site = await siteWithTree(mode);
    await bash('echo changed >a', { cwd: site.source });
    await site.backUp();
    for (const name of ['a', 'empty', 'one', 'two', 'sparse', '[a]', 'folder/only']) {
      const path = join(site.source, name);
      const { status, stdout, stderr } = await site.attempt(`restore --stdout ${path}`);
      t.deepEqual([status, stderr], [0, ''], name);
      t.true(stdout === readFileSync(path, 'utf8'), name);
    }
  });

  test.serial(`${mode}: a file gets the stream, and a full device or a closed pipe gives status 2`, async (t) => {
    const site = await siteWithTree(mode);
    const { stdout, stderr } = await site.script(`
      tapewire restore --stdout ${DUMP} >/dev/full; echo $?
      tapewire restore --stdout ${DUMP} | head -c 10 >/dev/null; echo $PIPESTATUS
      tapewire restore --stdout ${DUMP} >out; echo $?`);
    t.is(stdout, '2\n2\n0\n');
    t.regex(stderr, /standard output.*[Nn]o space left/);
    t.true(readFileSync(join(site.cwd, 'out')).equals(site.bytes));
    await site.ok('backup');
  });
}

test.serial('a name that is not one file with content is refused, and nothing is written', async (t) => {
  const { source, attempt } = await siteWithTree('plain');
  const refusals = {
    [`${source}/folder`]: /folder is a folder/,
    db: /db is a folder/,
    [`${source}/symlink`]: /symlink is a symlink, which has no content/,
    [`${source}/[ae]*`]: /matches more than one file/,
    absent: /nothing in the backup .* matches absent/,
    [`${DUMP} ${source}/a`]: /takes one name/,
    [`${DUMP} --to out`]: /--to|mutually exclusive/,
    '': /--stdout/,
  };
  for (const [words, reason] of Object.entries(refusals)) {
    const { status, stdout, stderr } = await attempt(`restore --stdout ${words}`);
    t.deepEqual([status, stdout], [2, ''], words);
    t.regex(stderr, reason);
  }
});

test.serial('a file that two archives have is written once, but a second match is still noticed', async (t) => {
  const site = await streamSite('plain', { lines: ['files = ["../src/a", "../src/b"]'] });
  await bash('echo second >b', { cwd: site.source });
  site.plan({});
  await site.backUp();
  t.is(await site.ok(`restore --stdout ${site.source}/a`), 'first');
  t.is((await site.attempt(`restore --stdout ${site.source}/?`)).status, 2);
});

test.serial('a small damaged file gives status 2, and no output', async (t) => {
  const site = await siteWithTree('plain');
  flipBit(site.image('P1'), 'linked\n');
  const { status, stdout, stderr } = await site.attempt(`restore --stdout ${site.source}/two`);
  t.deepEqual([status, stdout], [2, '']);
  t.regex(stderr, /it is damaged on P1/);
});

testAsRoot('unshare', 'mount')('a disk that fills gives status 2', async (t) => {
  const { cwd, env } = await siteWithTree('plain');
  const script = `mkdir small; mount -t tmpfs -o size=1996k none small; head -c 49152 /dev/zero >small/other
    tapewire restore --stdout ${DUMP} >small/out`;
  const { status, stderr } = await run('unshare', ['--mount', 'bash', '-ec', script], { cwd, env });
  t.is(status, 2);
  t.regex(stderr, /[Nn]o space left.*must not be used/s);
});

test.serial("a closed pipe leaves a server's drive free at once", async (t) => {
  const { env, ok } = await backupSite(t, ['wait-for-drive = "1s"', ...streamTables({ [DUMP]: 'seq 3000000' })]);
  await ok('backup');
  const script = `tapewire restore --stdout ${DUMP} | head -1; echo $PIPESTATUS`;
  t.is((await run('bash', ['-c', script], { env })).stdout, '1\n2\n');
  await ok('verify');
});
