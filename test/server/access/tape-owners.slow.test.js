import test from 'ava';
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger } from 'tapewire';
import { withDevice } from '../../support/devices.js';
import { MARK, record } from '../../support/images.js';
import { serveInProcess } from '../../support/in-process.js';
import { bash, PATH_WITH_OUR_PROGRAMS, talkToRmt, tapewireWith, tempFolder } from '../../support/programs.js';

const user = (name, more) => ({ name, token: name, right: 'write', devices: ['/dev/rmt0'], ...more });
const FOREIGN = { code: 'EACCES', message: /another user's/ };

/** A server whose users ann and bob share one drive. */
async function sharedDrive(t, { bob, ...options } = {}) {
  const users = [user('ann'), user('bob', bob), { name: 'admin', token: 'admin', right: 'write' }];
  const server = await serveInProcess(t, { users, ...options });
  const address = `${server.urls.tcp}/dev/rmt0`;
  const loginOf = async (token) => {
    const changer = await openChanger(address, { token });
    t.teardown(() => changer.close());
    return {
      changer,
      names: async () => (await changer.list()).map(({ name }) => name),
      write: (text) => withDevice(address, { token, access: 'write' }, (device) => device.write(Buffer.from(text))),
      read: () => withDevice(address, { token }, async (device) => String(await device.read(100))),
    };
  };
  return { server, address, ann: await loginOf('ann'), bob: await loginOf('bob'), admin: await loginOf('admin') };
}

test('a tape belongs to its maker, and another user cannot see or use it', async (t) => {
  const { ann, bob, admin } = await sharedDrive(t);
  await ann.changer.create('hers');
  t.deepEqual(await bob.names(), ['tape0']);
  for (const action of ['load', 'borrow', 'protect', 'unprotect', 'delete']) {
    await t.throwsAsync(bob.changer[action]('hers'), FOREIGN, action);
  }
  await t.throwsAsync(bob.changer.create('hers'), { code: 'EEXIST' });
  t.deepEqual(await ann.names(), ['hers', 'tape0']);
  t.like(await admin.changer.list(), [{ name: 'hers', owner: 'user ann' }]);
});

test('a blank tape goes to its first writer, also while it stays in a shared drive', async (t) => {
  const { ann, bob, admin } = await sharedDrive(t);
  await ann.write('secret');
  await t.throwsAsync(bob.read(), { code: 'ENOMEDIUM', message: /another user's tape/ });
  await t.throwsAsync(bob.write('over it'), { code: 'ENOMEDIUM' });
  t.deepEqual(await bob.names(), []);
  t.is(await admin.read(), 'secret');
  await admin.write('mended');
  t.is(await ann.read(), 'mended');

  await bob.changer.create('his');
  await bob.changer.load('his');
  await bob.write('mine');
  t.is(await bob.read(), 'mine');
});

test("a stack does not lead to another user's tape", async (t) => {
  const { address, ann, bob } = await sharedDrive(t);
  await ann.changer.create('hers');
  await ann.changer.load('hers');
  await ann.write('secret');
  await ann.changer.load(['tape0', 'hers']);
  await withDevice(address, { token: 'bob' }, async (device) => {
    await device.operate('offline');
    await t.throwsAsync(device.operate('load'), { code: 'ENOMEDIUM' });
  });
  await t.throwsAsync(bob.read(), { code: 'ENOMEDIUM' });
});

test("what the server's own token writes is not for its users", async (t) => {
  const { server, address, bob } = await sharedDrive(t);
  await withDevice(address, { token: server.token, access: 'write' }, (device) => device.write(Buffer.from('x')));
  await t.throwsAsync(bob.read(), { code: 'ENOMEDIUM' });
});

for (const [setting, options] of [
  ['shared-tapes', { sharedTapes: ['tape*'] }],
  ["a user's tapes", { bob: { tapes: ['tape?'] } }],
]) {
  test(`${setting} shares the tapes that it matches, and no others`, async (t) => {
    const { ann, bob } = await sharedDrive(t, options);
    await ann.changer.create('hers');
    await ann.write('for all');
    t.is(await bob.read(), 'for all');
    t.deepEqual(await bob.names(), ['tape0']);
  });
}

test("an image that a local command makes in the data folder is the server's", async (t) => {
  const { server, bob } = await sharedDrive(t);
  await tapewireWith({ cwd: server.data }).ok('dd if=token of=tapes/copy.tap');
  await t.throwsAsync(bob.changer.load('copy'), FOREIGN);
});

test('a tape from before owners stays shared when it is written', async (t) => {
  const { server, ann, bob } = await sharedDrive(t);
  writeFileSync(join(server.data, 'tapes/old.tap'), Buffer.concat([record('old'), MARK]));
  const settings = { version: 1, capacity: null, reserve: 0, writeProtected: false, appendOnly: false };
  writeFileSync(join(server.data, 'tapes/old.tap.json'), JSON.stringify(settings));
  await ann.changer.load('old');
  await ann.write('new');
  t.is(await bob.read(), 'new');
});

test('keys that a forced command holds to different drives keep their tapes apart', async (t) => {
  const { data, stop } = await serveInProcess(t, { drives: 2 });
  await stop();
  const keyOf = (drive) => ['--data', data, '--device', `/dev/rmt${drive}`];
  const change = (drive, fields) => {
    const json = JSON.stringify({ drive: `/dev/rmt${drive}`, ...fields });
    return talkToRmt(`O/dev/null/tapewire/1\n0\nc${json.length}\n${json}`, keyOf(drive));
  };
  t.regex(await change(0, { action: 'create', name: 'first' }), /\nA0\n$/);
  t.regex(await change(1, { action: 'load', names: ['first'] }), /another user's/);
  t.regex(await change(0, { action: 'load', names: ['first'] }), /\nA0\n$/);
});

for (const [plans, lastLine] of [
  ['plans', ''],
  ['rotating plans', 'keep = { last = 2 }'],
]) {
  test(`two users' ${plans} take turns at one drive, and each stays on a tape of its own`, async (t) => {
    const { server, address, admin } = await sharedDrive(t);
    await tapewireWith({ env: { TAPEWIRE_DATA: server.data } }).ok('tape create spare1 spare2');
    const script = `
    for name in ann bob; do
      mkdir $name; echo $name >$name.token
      printf 'name = "%s"\\ntape = "${address}"\\nfolders = ["%s"]\\ncatalog = "%s.catalog"\\ntoken-file = "%s.token"\\n' \\
        $name $name $name $name >$name.toml
      echo '${lastLine}' >>$name.toml
    done
    for night in 1 2; do
      for name in ann bob; do echo $night >$name/$night; tapewire backup --plan $name.toml; done
    done
    for name in ann bob; do tapewire restore --plan $name.toml --to out; diff -r $name out/$PWD/$name; done`;
    await bash(script, { cwd: tempFolder(), env: { PATH: PATH_WITH_OUR_PROGRAMS } });
    const owners = (await admin.changer.list()).map(({ owner }) => owner);
    t.deepEqual(owners.sort(), [null, 'user ann', 'user bob']);
  });
}

test('images, side files, logs and catalogs are private in a folder that is open to all', async (t) => {
  const cwd = tempFolder();
  await bash(
    `umask 0; mkdir -p src out/data out/catalog; echo x >src/a; export TAPEWIRE_DATA=$PWD/out/data
    printf 'tape = "out/backup.tap"\\nfolders = ["src"]\\ncatalog = "out/catalog"\\n' >plan.toml
    tapewire backup --plan plan.toml
    tapewire tar -cf out/tar.tap -g out/snapshot src
    tapewire dd if=out/tar.tap of=out/dd.tap
    tapewire tape create mon; tapewire tape load mon; tapewire tar -cf /dev/nrmt0 src; tapewire tape protect mon
    printf 'O/dev/rmt0\\n0\\n' | TAPEWIRE_SERVE_LOG_FILE=out/log tapewire-rmt`,
    { cwd, env: { PATH: PATH_WITH_OUR_PROGRAMS } },
  );
  const names = readdirSync(join(cwd, 'out'), { recursive: true });
  const files = names.map((name) => [name, statSync(join(cwd, 'out', name))]).filter(([, stats]) => stats.isFile());
  t.true(files.length > 12);
  for (const [name, { mode }] of files) t.is(mode & 0o777, 0o600, name);
});
