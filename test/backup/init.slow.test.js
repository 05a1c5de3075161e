import test from 'ava';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { readPlan } from '../../dist/backup/plan/plan.js';
import { exclusionsFor } from '../../dist/backup/starting/exclusions.js';
import { serveInProcess } from '../support/in-process.js';
import { tapewire, tapewireWith, tempFolder } from '../support/programs.js';

function newUser(more = {}) {
  const cwd = tempFolder();
  const env = { XDG_CONFIG_HOME: cwd, XDG_STATE_HOME: `${cwd}/state`, TAPEWIRE_DATA: `${cwd}/data`, ...more };
  fs.mkdirSync(join(cwd, 'src/.cache'), { recursive: true });
  for (const name of ['src/kept', 'src/.cache/junk']) fs.writeFileSync(join(cwd, name), name);
  const planFile = join(cwd, 'tapewire/backup.toml');
  return { cwd, env, planFile, keyFile: join(cwd, 'tapewire/backup.key'), ...tapewireWith({ env, cwd }) };
}

test.serial('backup points to init, whose plan encrypts, leaves out caches, and restores', async (t) => {
  const { ok, attempt, cwd, keyFile } = newUser();
  t.regex((await attempt('backup')).stderr, /there is no plan .*"tapewire init --tape ADDRESS FOLDER\.\.\."/);
  t.regex(
    await ok('init --tape t.tap src'),
    /leaves out \.cache.*backup\.key.*two places.*\nNext: tapewire backup\n$/s,
  );
  t.is(fs.statSync(keyFile).mode & 0o777, 0o600);
  t.like(await attempt('backup'), { status: 0, stderr: '' });
  t.false(fs.readFileSync(join(cwd, 't.tap')).includes('src/kept'));
  await ok('restore --to out');
  t.deepEqual(fs.readdirSync(`${cwd}/out${cwd}/src`), ['kept']);
});

test.serial('neither a plan nor a key is replaced, and a key that is there is used', async (t) => {
  const { ok, attempt, planFile, keyFile } = newUser();
  await ok('init --tape t.tap src');
  const contents = () => [planFile, keyFile].map((file) => fs.readFileSync(file, 'utf8'));
  const before = contents();
  const { encryptTo } = readPlan(planFile);
  t.like(await attempt('init --tape other.tap src'), { status: 2, stdout: '' });
  t.deepEqual(contents(), before);

  fs.rmSync(planFile);
  t.regex(await ok('init --tape t.tap src'), /which was there already/);
  t.deepEqual([contents()[1], readPlan(planFile).encryptTo], [before[1], encryptTo]);

  fs.rmSync(planFile);
  fs.writeFileSync(keyFile, 'my notes');
  t.like(await attempt('init --tape t.tap src'), { status: 2 });
  t.deepEqual([fs.existsSync(planFile), fs.readFileSync(keyFile, 'utf8')], [false, 'my notes']);
});

test.serial('any name stays a name in the plan, and two plans get catalogs of their own', async (t) => {
  const { cwd, env, ok, planFile, keyFile } = newUser();
  const odd = 'a "b" \\ #\n]\non-start = "x"';
  fs.mkdirSync(join(cwd, odd));
  fs.symlinkSync('src', join(cwd, 'link'));
  const words = ['init', '--no-encrypt', '--tape', 't.tap', odd, 'link', 'src/kept'];
  t.like(await tapewire(words, { env, cwd }), { status: 0 });
  const plan = readPlan(planFile);
  t.like(plan, { folders: [join(cwd, odd), `${cwd}/src`], files: [`${cwd}/src/kept`], encryptTo: undefined });
  t.deepEqual([plan.onStart, fs.existsSync(keyFile)], [undefined, false]);
  t.regex(await ok('init --plan db.toml --tape t.tap src'), /Next: tapewire backup --plan \S+\/db\.toml\n$/);
  t.not(readPlan(join(cwd, 'db.toml')).catalog, plan.catalog);
});

test.serial('all that a wildcard matches is stored', async (t) => {
  const { ok, cwd } = newUser();
  fs.mkdirSync(join(cwd, 'real'));
  fs.writeFileSync(join(cwd, 'real/behind'), '');
  fs.symlinkSync('../real', join(cwd, 'src/link'));
  await ok('init --no-encrypt --tape t.tap src/*');
  await ok('backup');
  const names = (await ok('restore --list')).replaceAll(`${cwd.slice(1)}/`, '').split('\n');
  for (const name of ['src/kept', 'src/.cache/junk', 'src/link', 'real/behind']) t.true(names.includes(name), name);
});

test.serial('each commented key of a new plan is valid', async (t) => {
  const { ok, planFile } = newUser();
  await ok('init --tape t.tap src');
  fs.writeFileSync(planFile, fs.readFileSync(planFile, 'utf8').replaceAll(/^# ([\w-]+ = )/gm, '$1'));
  t.like(readPlan(planFile), { keep: { days: 14 }, maxAge: 26 * 3_600_000 });
});

test('no exclusion leaves out a folder that was named, or can never match', (t) => {
  const patternsFor = (...folders) => exclusionsFor(folders).map(({ pattern }) => pattern);
  t.true(patternsFor('/').includes('/tmp/*'));
  t.deepEqual(patternsFor('/home/me/.cache/models'), ['.local/share/Trash', '.gvfs']);
  for (const folder of ['/tmp', '/tmp/work']) t.false(patternsFor('/', folder).includes('/tmp/*'));
});

for (const [words, message] of [
  ['--tape t.tap missing', /cannot back up \S+\/missing: no such file/],
  ['--tape nowhere/t.tap src', /its folder does not exist/],
  ['--tape src src', /this is no tape; .* ends in \.tap/],
  ['--tape /dev/nrmt7 src', /drive/],
  ['--tape tcp://127.0.0.1:1/dev/nrmt0 src', /127\.0\.0\.1/],
]) {
  test.serial(`"init ${words}" fails, and leaves neither a plan nor a key`, async (t) => {
    const { attempt, planFile, keyFile } = newUser({ TAPEWIRE_TOKEN: 'x' });
    const { status, stderr } = await attempt(`init ${words}`);
    t.deepEqual([status, fs.existsSync(planFile), fs.existsSync(keyFile)], [2, false, false]);
    t.regex(stderr, message);
  });
}

test.serial("a server's folder or .tap is refused with an address that works, and no file is left", async (t) => {
  const files = tempFolder();
  const server = await serveInProcess(t, { files: [files] });
  const { ok, attempt, cwd, planFile } = newUser(server.env());
  fs.writeFileSync(join(files, 'old.tap'), '');
  for (const path of [files, `${files}/new.tap`, `${files}/old.tap`]) {
    fs.writeFileSync(join(cwd, 'p.toml'), `tape = "vault:${path}"\nfolders = ["src"]`);
    for (const line of [`init --tape vault:${path} src`, 'backup --plan p.toml', 'backup --plan p.toml --dry-run']) {
      const { status, stderr } = await attempt(line);
      t.is(status, 2);
      t.regex(stderr, /name the virtual drive of its Tapewire, vault:\/dev\/nrmt0/);
    }
  }
  t.deepEqual(fs.readdirSync(files), ['old.tap']);
  await ok('init --tape vault:/dev/nrmt0 src');
  t.is(readPlan(planFile).tape, `tcp://127.0.0.1:${server.port('tcp')}/dev/nrmt0`);
  t.regex(await ok('backup'), /is stored/);
});

test.serial('with --force-local, a new .tap with a colon in its name is a tape on this machine', async (t) => {
  const { ok, cwd } = newUser();
  fs.writeFileSync(join(cwd, 'p.toml'), 'tape = "at:noon.tap"\nfolders = ["src"]');
  t.regex(await ok('backup --plan p.toml --force-local'), /is stored/);
  t.true(fs.existsSync(join(cwd, 'at:noon.tap')));
});
