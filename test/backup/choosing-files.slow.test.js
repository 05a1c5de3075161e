// Finding a file, and getting it back to the right place.
import test from 'ava';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import * as library from 'tapewire/backup';
import { copySite } from '../support/copy-site.js';
import { localSite } from '../support/local-site.js';
import { withClock } from '../support/mishaps/world.js';
import { testWith } from '../support/needs.js';
import { oncePerFile } from '../support/once-per-file.js';
import { otherHosts } from '../support/other-hosts.js';
import { tapewireWith, tempFolder } from '../support/programs.js';
import { describeTree } from '../support/trees.js';

const DAY = 86_400_000;
const DECOMPOSED = 'Café/Résumé.txt'.normalize('NFD');

/** A level 0 of three days ago, and a level 1 of now, for which `gone` was deleted and `hidden` excluded. */
const twoDays = oncePerFile(async () => {
  const site = localSite();
  const at = (name) => join(site.source, name);
  for (const name of [DECOMPOSED, 'ΟΔΟΣΑ', 'gone', 'old/inner', 'hidden/secret', 'docs/deep/one', 'docs/two']) {
    fs.mkdirSync(dirname(at(name)), { recursive: true });
    fs.writeFileSync(at(name), name);
  }
  fs.linkSync(at('a'), at('docs/link'));
  fs.chmodSync(at('docs'), 0o750);
  const first = await withClock(-3 * DAY, () => library.backUp(site.planFile));
  for (const name of ['gone', 'old']) fs.rmSync(at(name), { recursive: true });
  fs.writeFileSync(at('docs/two'), 'changed');
  site.savePlan(['exclude = ["hidden"]']);
  const second = await library.backUp(site.planFile);
  const found = async (patterns, options) => {
    const versions = [];
    for await (const version of library.find(site.planFile, patterns, options)) versions.push(version);
    return versions.map((version) => ({ ...version, name: version.name.slice(site.source.length + 1) }));
  };
  return { ...site, first, second, found, depth: site.source.split('/').length - 1 };
});

for (const [pattern, ignoreCase, names] of [
  ['Résumé.txt', false, [DECOMPOSED]],
  ['Caf?/*', false, [DECOMPOSED]],
  ['RÉSUMÉ.TXT', false, []],
  ['RÉSUMÉ.TXT', true, [DECOMPOSED]],
  ['*ΟΣ*', true, ['ΟΔΟΣΑ']],
  ['DEEP/[M-P]NE', true, ['docs/deep/one']],
]) {
  test.serial(`"${pattern}"${ignoreCase ? ' in any case' : ''} finds ${names.length}`, async (t) => {
    const { found } = await twoDays();
    t.deepEqual(
      (await found([pattern], { ignoreCase })).map(({ name }) => name),
      names,
    );
  });
}

test.serial('a deleted file is marked, and an excluded one is not called deleted', async (t) => {
  const { ok, json } = await twoDays();
  const marks = async (name) =>
    (await json(`find -i ${name}`)).map(({ isInLatest, isDeleted }) => [isInLatest, isDeleted]);
  t.deepEqual(await marks('GONE'), [[false, true]]);
  t.deepEqual(await marks('inner'), [[false, true]]);
  t.deepEqual(await marks('secret'), [[false, false]]);
  t.deepEqual(await marks('one'), [[true, false]]);
  t.regex(
    await ok('find gone secret one'),
    / t +\S+one\n.* t \(file deleted\) +\S+gone\n.* t \(not in the latest\) +\S+secret\n$/,
  );
});

test.serial('find goes by the time of the backup, and prints an empty list for nothing', async (t) => {
  const { json, attempt, first, second } = await twoDays();
  const runs = async (words) => (await json(`find two ${words}`)).map(({ run }) => run);
  t.deepEqual([await runs('--since yesterday'), await runs('--until yesterday')], [[second.id], [first.id]]);
  t.like(await attempt('find gone --since yesterday --json'), { status: 1, stdout: '[]\n' });
});

test.serial('find goes by a tape of any copy, and refuses one that the catalog does not know', async (t) => {
  const site = await copySite();
  await site.backUp();
  t.like(await site.json('find small --tape OFF1'), [{ tapes: ['OFF1'] }]);
  t.like(await site.attempt('find small --tape OFF2'), { status: 2 });
});

test.serial('the list of backups is JSON too', async (t) => {
  const { json, first, second } = await twoDays();
  t.like(await json('restore --backups'), [
    { id: first.id, level: 0, tapes: ['t'] },
    { id: second.id, level: 1 },
  ]);
});

test.serial('the command that is offered for a deleted file restores it', async (t) => {
  const { attempt, ok, source, first } = await twoDays();
  const to = tempFolder();
  const { status, stderr } = await attempt(`restore --to ${to} ${source}/gone`);
  const [, words] = new RegExp(`the older backup ${first.id} has \\S+; to restore it: tapewire (.*)\n`).exec(stderr);
  t.deepEqual([status, fs.readdirSync(to)], [2, []]);
  await ok(words);
  t.is(fs.readFileSync(`${to}${source}/gone`, 'utf8'), 'gone');
  t.notRegex((await attempt(`restore --list ${source}/never`)).stderr, /to restore it/);
});

test.serial('a path that is typed in the other Unicode form is restored', async (t) => {
  const { ok, source } = await twoDays();
  t.is(await ok(`restore --list ${source}/${DECOMPOSED.normalize()}`), `${source.slice(1)}/${DECOMPOSED}\n`);
});

test.serial('the start of an id is enough, unless it fits several', async (t) => {
  const { ok, source, first } = await twoDays();
  t.regex(await ok(`restore --list --at ${first.id.slice(0, 11)} ${source}/gone`), /gone\n/);
  t.regex(await ok(`forget --dry-run ${first.id.slice(0, 15)}`), new RegExp(`${first.id} would be forgotten`));
  const site = localSite();
  for (const time of ['10:01', '10:02']) {
    await withClock(Date.parse(`2020-01-01T${time}Z`) - Date.now(), () => library.backUp(site.planFile));
  }
  for (const words of ['restore --list --at', 'forget']) {
    t.regex((await site.attempt(`${words} 20200101T10`)).stderr, /could be any of 20200101T1001\S+, 20200101T1002/);
  }
});

test.serial('stripping puts the content of a folder into the target, whose own mode stays', async (t) => {
  const { ok, source, depth } = await twoDays();
  const to = tempFolder();
  fs.chmodSync(to, 0o755);
  await ok(`restore --strip-components ${depth + 1} --to ${to} ${source}/docs`);
  t.deepEqual(fs.readdirSync(to, { recursive: true }).sort(), ['deep', 'deep/one', 'link', 'two']);
  t.deepEqual(describeTree(`${to}/deep`), describeTree(`${source}/docs/deep`));
  t.deepEqual(
    ['link', 'two'].map((name) => fs.readFileSync(join(to, name), 'utf8')),
    ['first', 'changed'],
  );
  t.is(fs.statSync(to).mode & 0o777, 0o755);
});

test.serial("stripping less than the plan's folder keeps links and modes, and a new target is private", async (t) => {
  const { planFile, depth, cwd } = await twoDays();
  const to = join(tempFolder(), 'new');
  await library.restore(planFile, { to, stripComponents: depth - 2 });
  const [top] = fs.readdirSync(to);
  const statOf = (name) => fs.statSync(join(to, top, name));
  t.deepEqual([fs.statSync(to).mode & 0o777, statOf('.').mode], [0o700, fs.statSync(cwd).mode]);
  t.deepEqual([statOf('src/docs').mode & 0o777, statOf('src/docs/link').ino], [0o750, statOf('src/a').ino]);
});

test.serial('stripping refuses to drop a file, to mix folders, or to delete', async (t) => {
  const { attempt, source, depth } = await twoDays();
  const to = tempFolder();
  for (const [words, message] of [
    [`${depth + 1} ${source}/a ${source}/docs`, /and \S+\/a is not/],
    [`${depth + 1} ${source}/docs ${source}/Caf*`, /and \S+\/docs is not/],
    [`${depth + 1} ${source}/a`, /leaves nothing to restore/],
    ['1 --delete', /mutually exclusive/],
  ]) {
    const { status, stderr } = await attempt(`restore --to ${to} --strip-components ${words}`);
    t.is(status, 2);
    t.regex(stderr, message);
  }
  t.deepEqual(fs.readdirSync(to), []);
});

testWith('tar')("another host's folder counts as a component only where the restore makes it", async (t) => {
  const site = localSite();
  const { ok } = tapewireWith({ env: { ...site.env, TAPEWIRE_SSH: otherHosts().ssh }, cwd: site.cwd });
  site.planFolders([`db1:${site.source}`]);
  await ok('backup');
  const depth = site.source.split('/').length - 1;
  await ok(`restore --to one --host db1 --strip-components ${depth}`);
  await ok(`restore --to two --strip-components ${depth}`);
  t.deepEqual(
    ['one', 'two'].map((name) => fs.readdirSync(join(site.cwd, name), { recursive: true })),
    [['a'], ['src', 'src/a']],
  );
});

test.serial('a target on another host is refused, and a local name with a time in it is not', async (t) => {
  const { attempt, ok, cwd, planFile } = await twoDays();
  for (const to of ['db1:/srv', 'root@db1:srv', 'db1:', 'ssh://db1/srv', '[::1]:/srv']) {
    const { status, stderr } = await attempt(`restore --to ${to}`);
    t.is(status, 2);
    t.regex(stderr, /only on this machine.*rsync/);
  }
  await t.throwsAsync(library.restore(planFile, { to: 'db1:/srv' }), { code: 'ERR_USAGE' });
  for (const to of ['at-10:30', './db1:']) await ok(`restore --to ${to}`);
  t.deepEqual(
    fs.readdirSync(cwd).filter((name) => name.includes(':')),
    ['at-10:30', 'db1:'],
  );
});

test.serial('an unknown option is named once, as it was typed', async (t) => {
  const { attempt } = await twoDays();
  const { status, stderr } = await attempt('restore --strip-component=2');
  t.deepEqual(
    [status, stderr],
    [2, 'tapewire: restore has no option --strip-component; did you mean --strip-components?\n'],
  );
});
