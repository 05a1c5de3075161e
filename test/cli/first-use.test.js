// Virtual drives where no server has ever run.
import test from 'ava';
import { chmodSync, chownSync, existsSync, mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive, listArchive } from 'tapewire';
import { testUnless } from '../support/needs.js';
import { talkToRmt, tapewireWith, tempFile, tempFolder, tempPath } from '../support/programs.js';
import { plainTree } from '../support/trees.js';

const NOBODY = 65534;
const testAsRoot = testUnless(process.getuid() !== 0 && 'needs root');
const source = plainTree(1, 10_000);

function newUser(env = {}) {
  const data = tempPath('data');
  return { data, ...tapewireWith({ cwd: source, env: { TAPEWIRE_DATA: data, ...env } }) };
}

test.serial('/dev/rmt0 is made by its first use, which says where, and keeps what is written', async (t) => {
  const { attempt, data } = newUser();
  t.like(await attempt('tar -cf /dev/rmt0 empty'), {
    status: 0,
    stderr: `tapewire: made the virtual drive /dev/rmt0, which keeps its tapes in ${data}\n`,
  });
  t.like(await attempt('tar -tf /dev/rmt0'), { status: 0, stdout: 'empty\n', stderr: '' });
});

test.serial('the library makes it too', async (t) => {
  const dataFolder = tempPath('data');
  await createArchive('/dev/rmt0', ['empty'], { cwd: source, dataFolder });
  const names = [];
  for await (const { name } of listArchive('/dev/rmt0', { dataFolder })) names.push(name);
  t.deepEqual(names, ['empty']);
});

test.serial('a drive with another number is not made by opening it', async (t) => {
  const { attempt, data } = newUser();
  const { status, stderr } = await attempt('tar -cf /dev/rmt1 empty');
  t.is(status, 2);
  t.regex(stderr, /there is no drive 1 in/);
  t.false(existsSync(data));
});

for (const [flags, drive] of [
  ['', 0],
  [' --drive 1', 1],
  [' -f /dev/rmt0', 0],
]) {
  test.serial(`"tape load mon${flags}" makes its drive, and no other tape`, async (t) => {
    const { ok, json } = newUser();
    await ok('tape create mon');
    await ok(`tape load mon${flags}`);
    await ok(`tar -cf /dev/rmt${drive} empty`);
    const [mon, ...others] = await json('tape list');
    t.like(mon, { name: 'mon', drive, loaded: true });
    t.true(mon.imageBytes > 0);
    t.deepEqual(others, []);
  });
}

test.serial('a load that fails leaves no empty drive behind', async (t) => {
  const { ok, attempt } = newUser();
  t.regex((await attempt('tape load typo')).stderr, /no tape "typo"/);
  t.regex(await ok('mt -f /dev/rmt0 status'), /ONLINE|online/);
});

test.serial('a drive that is made again behind its old tape overwrites nothing', async (t) => {
  const { ok, data } = newUser();
  await ok('tar -cf /dev/rmt0 empty');
  rmSync(join(data, 'drives'), { recursive: true });
  await ok('tar -cf /dev/nrmt0 big.bin');
  await ok('mt -f /dev/nrmt0 rewind');
  t.is(await ok('tar -tf /dev/rmt0'), 'empty\n');
});

test.serial('tapewire-rmt makes the drives of its settings, and no others', async (t) => {
  const env = { TAPEWIRE_DATA: tempPath('data'), TAPEWIRE_SERVE_DRIVES: '2' };
  t.regex(await talkToRmt('O/dev/rmt1\n0\nC\nO/dev/rmt2\n0\n', [], env), /^A0\nA0\nE2\n/);
});

test.serial('tapewire-rmt makes no drive that its key may not reach', async (t) => {
  const data = tempPath('data');
  t.regex(await talkToRmt('O/dev/rmt0\n0\n', ['--files', tempFolder(), '--data', data]), /^E2\n/);
  t.false(existsSync(data));
});

test.serial("a tape command says so if the server's settings keep the tapes elsewhere", async (t) => {
  const config = tempFolder();
  mkdirSync(join(config, 'tapewire'));
  writeFileSync(join(config, 'tapewire/server.toml'), 'data = "/srv/tapes"');
  const { attempt } = tapewireWith({ env: { XDG_CONFIG_HOME: config } });
  t.regex((await attempt('tape list')).stderr, /acts on the local tapes in .*, pass --data \/srv\/tapes\n$/);
  t.like(await attempt(`tape list --data ${tempFolder()}`), { status: 0, stderr: '' });
});

function planFor(lines = '') {
  return tempFile('plan.toml', `tape = "/dev/nrmt0"\nfolders = ["${source}"]\ncatalog = "catalog"\n${lines}`);
}

test.serial('a dry run predicts the drive that the first backup makes, and does not make it', async (t) => {
  const { ok, data } = newUser();
  t.regex(await ok(`backup --dry-run --plan ${planFor()}`), /would write on these tapes:\n {2}tape0: appended to\n$/);
  t.false(existsSync(data));
});

test.serial('a dry run that runs out of tapes says why', async (t) => {
  const { ok, attempt } = newUser();
  await ok('tape create small --capacity 1K');
  await ok('tape load small');
  const { stdout } = await attempt(`backup --dry-run --plan ${planFor()}`);
  t.regex(stdout, /FAIL for want of a tape:\n {2}small: .*\n {2}no other tape is loaded or blank\n$/);
});

test.serial('a plan that has backups refuses a data folder without tapes, and nothing changes', async (t) => {
  const { ok, attempt } = newUser();
  const plan = planFor();
  await ok(`backup --plan ${plan}`);
  const backups = await ok(`restore --backups --plan ${plan}`);
  const typo = tempPath('typo');
  const jobs = [`restore --to ${tempFolder()}`, 'verify', 'restore --rebuild-catalog', 'backup', 'backup --dry-run'];
  for (const job of jobs) {
    const { status, stderr } = await attempt(`${job} --plan ${plan} --data ${typo}`);
    t.is(status, 2, job);
    t.true(stderr.includes(`there are no tapes in ${typo}; check --data`), stderr);
  }
  t.false(existsSync(typo));
  t.is(await ok(`restore --backups --plan ${plan}`), backups);

  await ok(`tape create new --data ${typo}`);
  await ok(`tape load new --data ${typo}`);
  t.regex(await ok(`backup --level 0 --plan ${plan} --data ${typo}`), /on new\b/);
});

test.serial('forgetting a tape warns that a plan which rotates may recycle it', async (t) => {
  const { ok, attempt } = newUser();
  const plan = planFor('keep = { last = 1 }');
  await ok(`backup --plan ${plan}`);
  t.regex((await attempt(`forget --tape tape0 --plan ${plan}`)).stderr, /may then recycle tape0; if it is damaged/);
});

for (const command of [
  'tape list',
  'tape create mon',
  'tape load mon',
  'tar -cf /dev/rmt0 empty',
  'mt -f /dev/rmt0 eod',
]) {
  test.serial(`"${command}" names a data folder that it cannot use`, async (t) => {
    const { attempt, data } = newUser();
    writeFileSync(data, '');
    const { status, stderr } = await attempt(command);
    t.is(status, 2);
    t.regex(stderr, new RegExp(`${data}\\S*: not a directory; check the data folder`));
  });
}

test.serial('a tape whose file may not be written says so', async (t) => {
  const { ok, attempt, data } = newUser();
  await ok('mt -f /dev/rmt0 status');
  chmodSync(join(data, 'tapes/tape0.tap'), 0o444);
  t.regex((await attempt('tar -cf /dev/rmt0 empty')).stderr, /may not write tape0\.tap; check its owner and mode/);
});

testAsRoot("what root makes in another user's data folder belongs to that user", async (t) => {
  const { ok, data } = newUser();
  mkdirSync(data);
  chownSync(data, NOBODY, NOBODY);
  for (const line of ['tape create mon', 'tape load mon', 'tar -cf /dev/nrmt0 empty', 'tape protect mon']) {
    await ok(line);
  }
  const names = readdirSync(data, { recursive: true });
  t.true(names.includes('tapes/mon.tap.sums'));
  for (const name of names) t.is(statSync(join(data, name)).uid, NOBODY, name);
});

for (const [command, message] of [
  ['tape map mno', /there is no tape "mno" in /],
  ['bakup', /there is no command "tapewire bakup"; choose one of .*backup/],
  ['tar --data x -tf /dev/rmt0', /no option --data; set the variable TAPEWIRE_DATA/],
]) {
  test.serial(`the typo "${command}" gets its cause and the next step`, async (t) => {
    const { status, stderr } = await newUser().attempt(command);
    t.not(status, 0);
    t.regex(stderr, message);
  });
}
