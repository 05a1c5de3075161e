// A bucket in daily use: large shelves, long tapes, each program that takes a store, and getting the data out.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import pMap from 'p-map';
import { openChanger } from 'tapewire';
import { newSite, readFiles, writeFiles } from '../../support/bucket-site.js';
import { withDevice } from '../../support/devices.js';
import { encryptTo, newKey } from '../../support/encrypted-site.js';
import { NO_GATEWAY } from '../../support/gateway.js';
import { MARK, record } from '../../support/images.js';
import { idleDataFolder, serveInProcess } from '../../support/in-process.js';
import { firstExampleOf, readersMachine } from '../../support/manual.js';
import { withClock } from '../../support/mishaps/world.js';
import { missing, testUnless } from '../../support/needs.js';
import { bash, LOCAL_SHELL, RMT, ROOT, run, succeed, tapewireWith, TAPEWIRE } from '../../support/programs.js';
import { tempFile, tempFolder, tempPath } from '../../support/folders.js';
import { seeded } from '../../support/random.js';
import { describeTree, plainTree } from '../../support/trees.js';
import { askApi } from '../../support/web-api.js';

const test = testUnless(NO_GATEWAY);
/** Leasing and releasing the drive and the tape take ten of them, and looking for a turn up to six. */
const FEW_REQUESTS = 22;

test('2,000 tapes are listed in pages, and loading one of them reads no other', async (t) => {
  const site = await newSite(t);
  const server = await site.serveThroughRelay();
  const { ok, json } = tapewireWith({ env: server.env() });
  const [key] = await site.store.keys('tapes/');
  const blank = await site.store.get(key);
  const names = Array.from({ length: 2000 }, (_, i) => `tape${i}`);
  await pMap(names.slice(1), (name) => site.store.put(key.replace('tape0', name), blank), { concurrency: 20 });
  const list = () => json(`tape list -f ${server.drive}`);
  t.deepEqual(
    (await list()).map(({ name }) => name),
    names,
  );
  t.true((await site.relay.during(list)).length < FEW_REQUESTS, 'a manifest is read only once');
  const loading = await site.relay.during(() => ok(`tape load tape1999 -f ${server.drive}`));
  t.true(loading.length < FEW_REQUESTS, `${loading.length} requests`);
  t.like((await list()).at(-1), { name: 'tape1999', drive: 0, loaded: true });
});

test('a user with recycle-after overwrites a tape only when its last commit is old enough', async (t) => {
  const site = await newSite(t);
  const ann = { name: 'ann', token: 'ann', right: 'append', recycleAfter: '5 minutes' };
  const server = await site.serve({ auth: true, users: [ann] });
  const use = (action) => withDevice(server.drive, { token: 'ann', access: 'read-write' }, action);
  const write = (text) => use((device) => device.write(Buffer.from(text)));
  // The store refuses requests from a clock that is 15 minutes off.
  const atMinute = (minute, work) => withClock(minute * 60_000, work);
  const tooYoung = { code: 'EACCES', message: /may be recycled from/ };
  await use(async (device) => {
    await device.write(Buffer.from('first'));
    await atMinute(3, () => device.operate('weof'));
  });
  await atMinute(6, () => t.throwsAsync(write('second'), tooYoung));
  await atMinute(9, async () => {
    await use((device) => device.operate('weof'));
    await write('second');
    await t.throwsAsync(write('third'), tooYoung);
  });
  t.is(String(await use((device) => device.read(100))), 'second');
});

test('on a tape of 1,000 files, loading, going to the end and reading any file take a few requests', async (t) => {
  const site = await newSite(t);
  const files = Array.from({ length: 1000 }, (_, file) => [`file ${file}`]);
  await writeFiles(`${site.store.url}/long`, files);
  const server = await site.serveThroughRelay();
  const { ok } = tapewireWith({ env: server.env() });
  const assertFew = async (what, most, work) => {
    const { length } = await site.relay.during(work);
    t.true(length <= most, `${what} took ${length} requests`);
  };
  await assertFew('load', FEW_REQUESTS, () => ok(`tape load long -f ${server.drive}`));
  await assertFew('mt eod', FEW_REQUESTS, () => ok(`mt -f ${server.noRewind} eod`));
  await withDevice(server.noRewind, {}, async (device) => {
    for (const file of [999, 1, 640, 333]) {
      // Two index pages and the piece, and perhaps a renewal of the leases.
      await assertFew(`file ${file} on an open drive`, 3 + 6, async () => {
        await device.operate('rewind');
        await device.operate('fsf', file);
        t.is(String(await device.read(100)), `file ${file}`);
      });
    }
  });
});

const IMAGE = Buffer.concat([
  MARK,
  record('odd'),
  ...Array.from({ length: 9 }, (_, i) => record(seeded(i).bytes((1 << 20) + i))),
  MARK,
  MARK,
  ...Array.from({ length: 70 }, (_, i) => [record(`file ${i}`), MARK]).flat(),
]);

test('dd moves a tape into a bucket and out again, byte for byte, with a server or without', async (t) => {
  const site = await newSite(t);
  const server = await site.serve();
  const { ok } = tapewireWith({ env: server.env() });
  for (const address of [`${site.store.url}/moved.tap`, server.drive]) {
    const copy = tempPath('copy.tap');
    await ok(`dd if=${tempFile('image.tap', IMAGE)} of=${address}`);
    await ok(`dd if=${address} of=${copy}`);
    t.true(readFileSync(copy).equals(IMAGE), address);
  }
  const { tapes } = await (await fetch(`${server.urls.ws.replace('ws', 'http')}/api/status`)).json();
  t.like(tapes, [
    { name: 'moved', imageBytes: IMAGE.length, fileCount: 73, room: null, files: { 0: 0, 2: 0, 3: 6 } },
    { name: 'tape0', drive: 0 },
  ]);
  const { files } = await askApi(server, 'files?tape=moved&before=4');
  t.like(files.at(-1), { number: 3, bytes: 6, state: 'closed' });
});

test("the manual's script gets every file back without Tapewire", async (t) => {
  const { store } = await newSite(t);
  await tapewireWith({}).ok(`dd if=${tempFile('image.tap', IMAGE)} of=${store.url}/mon`);
  const cwd = tempFolder();
  for (const key of await store.keys()) {
    mkdirSync(dirname(join(cwd, 'copy', key)), { recursive: true });
    writeFileSync(join(cwd, 'copy', key), await store.get(key));
  }
  const [, script] = /^```python\n(.*?)^```/ms.exec(readFileSync(join(ROOT, 'docs/tape-format.md'), 'utf8'));
  const program = tempFile('recover.py', script);
  await succeed('python3', [program, 'copy', 'mon'], { cwd });
  const files = await readFiles(`${store.url}/mon`, (data) => data);
  t.is(files.length, 73);
  for (const [number, records] of files.entries()) {
    t.true(readFileSync(join(cwd, `mon.${number}`)).equals(Buffer.concat(records)), `file ${number}`);
  }

  const [firstPiece] = await store.keys('pieces/');
  rmSync(join(cwd, 'copy', firstPiece));
  const again = tempFolder();
  const { status, stderr } = await run('python3', [program, join(cwd, 'copy'), 'mon'], { cwd: again });
  t.deepEqual({ status, stderr }, { status: 1, stderr: `${join(cwd, 'copy', firstPiece)} is damaged or missing\n` });
  t.is(readFileSync(join(again, 'mon.72'), 'utf8'), 'file 69');
});

test('tapes are made, protected and deleted with no server, and a deleted one leaves no piece', async (t) => {
  const { store } = await newSite(t);
  const { ok, json, attempt } = tapewireWith({ env: { TAPEWIRE_STORE: store.url } });
  const name = 'Müller+Söhne=(1),@';
  await ok(`tape create ${name} --capacity 1M`);
  t.regex((await attempt(`tape create ${name}`)).stderr, /exists already/);
  await writeFiles(`${store.url}/${name}`, [['data']]);
  await ok(`tape protect ${name}`);
  t.like(await json('tape list'), [{ name, imageBytes: 16, capacity: 1 << 20, writeProtected: true }]);
  t.like(await json(`tape map ${name}`), [{ file: 0, records: 1 }]);
  t.regex((await attempt(`tape delete ${name}`)).stderr, /is protected/);
  await ok(`tape unprotect ${name}`);
  await ok(`tape delete ${name}`);
  t.deepEqual(await json('tape list'), []);
  t.deepEqual(await store.keys('pieces/'), []);
  await ok(`tape create ${name}`);
  t.regex(await ok('tape list'), /no limit/);
});

test('reading under a mistyped prefix writes nothing there', async (t) => {
  const { store } = await newSite(t);
  t.regex((await tapewireWith({}).attempt(`dd if=${store.url}/mon`)).stderr, /there is no tape "mon" in s3:/);
  t.deepEqual(await store.keys(), []);
});

test("a server never opens a bucket's address for a client", async (t) => {
  const { store } = await newSite(t);
  await writeFiles(`${store.url}/a`, [['secret']]);
  const { stdout } = await run(RMT, ['--store', store.url], { input: `O${store.url}/a\n0\n`, cwd: tempFolder() });
  t.regex(stdout, /^E2\n/);
});

testUnless(NO_GATEWAY ?? missing('tar'))('stock tar spans a stack through tapewire-rmt, with no server', async (t) => {
  const { store } = await newSite(t);
  const cwd = plainTree(1);
  const out = tempFolder();
  const env = { TAPEWIRE_STORE: store.url, PATH: `${dirname(TAPEWIRE)}:${process.env.PATH}` };
  const tar = `tar --rsh-command=${LOCAL_SHELL} --rmt-command=${RMT} -M -F 'tapewire mt -f /dev/nrmt0 offline'`;
  await bash(
    `head -c 250K /dev/urandom >large
    tar --rsh-command=${LOCAL_SHELL} --rmt-command=${RMT} -czf localhost:/dev/rmt0 .
    tapewire tar -df /dev/rmt0
    tapewire tape create v1 v2 v3 --capacity 100K
    tapewire tape load v1 v2 v3
    ${tar} -cf localhost:/dev/nrmt0 large
    tapewire tape load v1 v2 v3
    ${tar} -xf localhost:/dev/nrmt0 -C ${out}`,
    { cwd, env },
  );
  t.deepEqual(readFileSync(join(out, 'large')), readFileSync(join(cwd, 'large')));
});

test('a backup on one server restores through another, and verify names the files of a lost piece', async (t) => {
  const site = await newSite(t);
  const first = await site.serve();
  const second = await site.serve();
  const source = plainTree(1);
  const plan = tempFile('plan.toml', `tape = "localhost:/dev/nrmt0"\nfolders = ["${source}"]\ncatalog = "catalog"\n`);
  await tapewireWith({ env: first.env() }).ok(`backup --plan ${plan}`);
  const { ok, attempt } = tapewireWith({ env: second.env() });
  const out = tempFolder();
  await ok(`restore --plan ${plan} --to ${out}`);
  t.deepEqual(describeTree(join(out, source)), describeTree(source));
  await ok(`verify --plan ${plan}`);
  const [piece] = await site.store.keys('pieces/');
  await site.store.remove(piece);
  const { status, stdout } = await attempt(`verify --plan ${plan}`);
  t.not(status, 0);
  t.regex(stdout, /DAMAGED: .*big\.bin/);
});

test("a backup is copied to a bucket's drive and to a lone tape in it, and either restores it", async (t) => {
  const site = await newSite(t);
  const source = plainTree(1);
  const tapes = { drive: 'localhost:/dev/nrmt0', lone: `${site.store.url}/lone` };
  const copies = Object.entries(tapes).map(([name, tape]) => `[[copies]]\nname = "${name}"\ntape = "${tape}"\n`);
  const plan = tempFile('plan.toml', `tape = "t.tap"\nfolders = ["${source}"]\ncatalog = "c"\n${copies.join('')}`);
  const { ok } = tapewireWith({ env: (await site.serve()).env() });
  await ok(`backup --plan ${plan}`);
  for (const tape of Object.values(tapes)) {
    const rescue = tempFile('plan.toml', `tape = "${tape}"\ncatalog = "c"`);
    const out = tempFolder();
    await ok(`restore --plan ${rescue} --rebuild-catalog`);
    await ok(`restore --plan ${rescue} --to ${out}`);
    t.deepEqual(describeTree(join(out, source)), describeTree(source));
  }
});

test('an encrypted backup needs only the bucket and the key, and a lost piece is found without the key', async (t) => {
  const site = await newSite(t);
  const key = await newKey();
  const source = plainTree(1, 2_000_000);
  const lines = ['tape = "localhost:/dev/nrmt0"', `folders = ["${source}"]`, 'catalog = "catalog"', encryptTo(key)];
  const [plan, planElsewhere] = [1, 2].map(() => tempFile('plan.toml', lines.join('\n')));
  await tapewireWith({ env: (await site.serve()).env() }).ok(`backup --plan ${plan}`);
  const { ok, attempt } = tapewireWith({ env: (await site.serve()).env() });
  const out = tempFolder();
  await ok(`restore --plan ${planElsewhere} --key-file ${key.file} --rebuild-catalog`);
  await ok(`restore --plan ${planElsewhere} --key-file ${key.file} --to ${out}`);
  t.deepEqual(describeTree(join(out, source)), describeTree(source));
  await ok(`verify --plan ${plan}`);
  const [piece] = await site.store.keys('pieces/');
  await site.store.remove(piece);
  const { status, stdout } = await attempt(`verify --plan ${plan}`);
  t.is(status, 2);
  t.regex(stdout, /DAMAGED: .*big\.bin/);
});

test("a flag outranks a variable, and a plan's commands get the store that the job has", async (t) => {
  const site = await newSite(t);
  const { data } = await idleDataFolder(t);
  await (await site.serve()).stop();
  const cwd = tempFolder();
  const listing = `on-start = "${TAPEWIRE} tape list >${cwd}/seen"`;
  const plan = tempFile('plan.toml', `tape = "/dev/nrmt0"\nfolders = ["${plainTree(1)}"]\ncatalog = "c"\n${listing}`);
  await tapewireWith({ env: { TAPEWIRE_DATA: data } }).ok(`backup --plan ${plan} --store ${site.store.url}`);
  t.regex(readFileSync(join(cwd, 'seen'), 'utf8'), /tape0 .* no limit/);
  const other = tempFile('plan.toml', readFileSync(plan));
  await tapewireWith({ env: { TAPEWIRE_STORE: site.store.url } }).ok(`backup --plan ${other} --data ${data}`);
  t.regex(readFileSync(join(cwd, 'seen'), 'utf8'), /tape0 .* the disk/);
});

test('the SDK is not loaded unless a bucket is used', async (t) => {
  const report = `process.on('exit', () => console.log(Object.keys(require.cache).some((path) => path.includes('@aws-sdk'))))`;
  const env = { NODE_OPTIONS: `--require ${tempFile('report.cjs', report)}` };
  const listTapes = (...flags) => succeed(TAPEWIRE, ['tape', 'list', ...flags], { env });
  t.regex(await listTapes(), /false\n$/);
  t.regex(await listTapes('--store', (await newSite(t)).store.url), /true\n$/);
});

test('the example of docs/buckets.md ends in a whole restore', async (t) => {
  const { store } = await newSite(t);
  const { moved, cwd, env } = readersMachine();
  // The gateway's own endpoint and keys are in the environment already.
  const example = firstExampleOf('docs/buckets.md')
    .replace(/^export AWS_.*\n/, '')
    .replace('s3://backups/tapes', store.url);
  t.notRegex(example, /AWS_/);
  t.regex(await bash(moved(example), { cwd, env }), /restored whole\n$/);
  t.not((await store.keysInUse()).length, 0);
});

test('a tape in a bucket keeps its owner, also on another server', async (t) => {
  const { store } = await newSite(t);
  const users = ['ann', 'bob'].map((name) => ({ name, token: name, right: 'write', devices: ['/dev/rmt0'] }));
  const driveOf = ({ urls }) => `${urls.tcp}/dev/rmt0`;
  const first = await serveInProcess(t, { store: store.url, users });
  await writeFiles(driveOf(first), [['secret']], { token: 'ann' });
  await first.stop();

  const drive = driveOf(await serveInProcess(t, { store: store.url, users }));
  const readAs = (token) => withDevice(drive, { token }, async (device) => String(await device.read(100)));
  await t.throwsAsync(readAs('bob'), { code: 'ENOMEDIUM', message: /another user's tape/ });
  await t.throwsAsync(writeFiles(drive, [['over it']], { token: 'bob' }), { code: 'ENOMEDIUM' });
  const bob = await openChanger(drive, { token: 'bob' });
  t.teardown(() => bob.close());
  t.deepEqual(await bob.list(), []);
  for (const action of ['load', 'borrow', 'protect', 'delete']) {
    await t.throwsAsync(bob[action]('tape0'), { code: 'EACCES' }, action);
  }
  t.is(await readAs('ann'), 'secret');
});
