// A store that is slow, fails, lies or has lost objects. A relay in front of the real gateway injects the faults.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { newSite, digestOf, readFiles, stockClient, trustingClient, writeFiles } from '../../support/bucket-site.js';
import { withDevice } from '../../support/devices.js';
import { NO_GATEWAY } from '../../support/gateway.js';
import { missing, testUnless } from '../../support/needs.js';
import { RSH, run, tapewireWith, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { until } from '../../support/until.js';

const test = testUnless(NO_GATEWAY);
const EIO = 5;
const SHORT_TIMEOUT = { storeTimeout: 1 };

const megabytes = (seed, count) => Array.from({ length: count }, (_, i) => seeded(`${seed} ${i}`).bytes(1 << 20));
const digestsOf = (files) => files.map((records) => records.map(digestOf));
const isPieceUpload = ({ method, piece }) => piece && method === 'PUT';
const isDelete = ({ method }) => method === 'POST' || method === 'DELETE';
const isManifestUpload = ({ method, path }) => method === 'PUT' && path.includes('/tapes/');

test('slow answers, 5xx, resets, lost replies and changed bytes are retried, and no record is lost', async (t) => {
  const site = await newSite(t);
  const server = await site.serveThroughRelay({ storeTimeout: 9 });
  const random = seeded(1);
  const transient = [
    { status: 500 },
    { status: 503 },
    { status: 502, code: '' },
    { delay: 200 },
    'reset',
    'lose reply',
  ];
  const failedOnce = new Set();
  site.relay.fault = ({ method, path, piece }) => {
    if (piece && !failedOnce.has(method + path)) {
      failedOnce.add(method + path);
      if (failedOnce.size === 2) return 'hang';
      return random.pick(method === 'PUT' ? ['flip request', ...transient] : ['flip reply', 'cut reply']);
    }
    return random.below(3) === 0 ? random.pick([...transient, 'cut reply']) : undefined;
  };
  const files = [megabytes('a', 20), megabytes('b', 1), megabytes('c', 17)];
  await writeFiles(server.drive, [megabytes('old', 9)]);
  await writeFiles(server.drive, files);
  t.deepEqual(await readFiles(server.drive, digestOf), digestsOf(files));
  t.deepEqual(await site.store.keys('pieces/'), await site.store.keysInUse());
});

const PERMANENT_FAULTS = {
  'pieces get 503': (request) => isPieceUpload(request) && { status: 503 },
  'pieces are reset': (request) => isPieceUpload(request) && 'reset',
  'pieces hang': (request) => isPieceUpload(request) && 'hang',
  'the quota is used up': (request) => isPieceUpload(request) && { status: 403, code: 'QuotaExceeded' },
  'the store is full': (request) => isPieceUpload(request) && { status: 507, code: 'InsufficientStorage' },
  'the manifest gets 500': (request) => isManifestUpload(request) && { status: 500 },
  'the manifest arrives, but no answer does': (request) => isManifestUpload(request) && 'lose reply',
};

for (const [name, fault] of Object.entries(PERMANENT_FAULTS)) {
  test(`a permanent failure is a write error, and not the end of the tape or a success: ${name}`, async (t) => {
    const site = await newSite(t);
    const server = await site.serveThroughRelay(SHORT_TIMEOUT);
    await writeFiles(server.noRewind, [['old']]);
    const client = await trustingClient(server);
    await client.write('lost');
    site.relay.fault = fault;
    const refusal = await client.mark();
    t.is(refusal.errno, EIO);
    t.regex(refusal.message, /^the archive was not stored: /);

    // The store is back, but a record has been answered that is not on the tape.
    site.relay.fault = () => undefined;
    t.is((await client.write('more')).errno, EIO);
    t.is((await client.mark()).errno, EIO);
    t.is((await client.close()).errno, EIO);
    await writeFiles(server.noRewind, [['new']]);
    t.deepEqual(await readFiles(server.drive), [['old'], ['new']]);
    t.deepEqual(await site.store.keys('pieces/'), await site.store.keysInUse());
    t.regex(server.output(), /not stored/);
    t.false(server.output().includes(process.env.AWS_ACCESS_KEY_ID));
  });
}

test("a stock client's record is refused if it cannot be stored, and its short pieces are joined", async (t) => {
  const site = await newSite(t);
  const server = await site.serveThroughRelay(SHORT_TIMEOUT);
  const records = ['one', 'two', 'three'];
  const whole = await stockClient(server);
  for (const record of records) await whole.write(record);
  await whole.close();
  t.is((await site.store.keys('pieces/')).length, 1);

  const broken = await stockClient(server);
  await broken.write('stored');
  site.relay.fault = (request) => isPieceUpload(request) && { status: 503 };
  t.is((await broken.write('refused')).errno, EIO);
  await broken.close();
  site.relay.fault = () => undefined;
  t.deepEqual(await readFiles(server.drive), [records, ['stored']]);
});

for (const [lost, keysOf] of Object.entries({
  'its newest manifests': async (store, older) => (await store.keys('tapes/a/')).filter((key) => !older.includes(key)),
  'all its manifests': (store) => store.keys('tapes/a/'),
  'all that its last writer made, but for the note': async (store, older) =>
    (await store.keys()).filter((key) => /^(tapes|pieces)\//.test(key) && !older.includes(key)),
})) {
  test(`a tape that has lost ${lost} is neither read nor written`, async (t) => {
    const { store } = await newSite(t);
    const tape = `${store.url}/a`;
    await writeFiles(tape, [['one']]);
    const older = await store.keys();
    await withDevice(tape, { access: 'write' }, async (device) => {
      await device.operate('eod');
      await device.write(Buffer.from('two'));
    });
    for (const key of await keysOf(store, older)) await store.remove(key);
    const left = await store.keys();
    const refusal = { code: 'EBADMSG', message: /newest manifests of the tape "a" are lost/ };
    await t.throwsAsync(readFiles(tape), refusal);
    await t.throwsAsync(writeFiles(tape, [['three']]), refusal);
    t.deepEqual(await store.keys(), left);
    t.like(await tapewireWith({ env: { TAPEWIRE_STORE: store.url } }).json('tape list'), [{ name: 'a' }]);
  });
}

for (const [refused, size] of [
  ['a piece', 30],
  ['only the manifest', 14],
]) {
  test(`a job that fills the bucket takes its pieces out again, if ${refused} is refused`, async (t) => {
    const site = await newSite(t);
    const server = await site.serveThroughRelay(SHORT_TIMEOUT);
    await writeFiles(server.noRewind, [['old']]);
    // As in Ceph, a write is refused once the bucket is over its quota, here by two new pieces.
    let pieces = 0;
    site.relay.fault = (request) => {
      if (request.path.includes('?delete')) pieces = 0;
      if (request.method === 'PUT' && pieces === 2) return { status: 403, code: 'QuotaExceeded' };
      if (isPieceUpload(request)) pieces++;
      return undefined;
    };
    await t.throwsAsync(writeFiles(server.noRewind, [megabytes('a', size)]), { code: 'EIO', message: /quota/ });
    t.deepEqual(await site.store.keys('pieces/'), await site.store.keysInUse());
    t.deepEqual(await readFiles(server.drive), [['old']]);
  });
}

const WRITERS = {
  tar: `tar --rsh-command=${RSH} -b 512 -cf "$TAPE" big`,
  'tar -z of a small file': `tar --rsh-command=${RSH} -czf "$TAPE" small`,
  'tar -M': `tar --rsh-command=${RSH} -b 512 -M -F true -cf "$TAPE" big`,
  'cpio without a terminal': `echo big | setsid -w cpio --rsh-command=${RSH} -o -C 262144 -O "$TAPE"`,
  'run cpio': `echo big | ${TAPEWIRE} run cpio -o -C 262144 -O "$TAPE"`,
  'run tar': `${TAPEWIRE} run tar -b 512 -cf "$TAPE" big`,
  'run tar -M': `${TAPEWIRE} run tar -b 512 -M -F 'touch went-on' -cf "$TAPE" big`,
  'tapewire tar -M': `${TAPEWIRE} tar -M -F 'touch went-on' -cf "$TAPE" big`,
  'tapewire dd': `${TAPEWIRE} dd if=big of="$TAPE" bs=256K`,
};

testUnless(NO_GATEWAY ?? missing('tar', 'cpio', 'script'))(
  'no program reports success when a piece was lost',
  async (t) => {
    const site = await newSite(t);
    const server = await site.serveThroughRelay(SHORT_TIMEOUT);
    const cwd = tempFolder();
    writeFileSync(join(cwd, 'big'), seeded(1).bytes(70 << 20));
    writeFileSync(join(cwd, 'small'), 'small');
    for (const [name, script] of Object.entries(WRITERS)) {
      // Only the first piece fails, so a program that takes the error for a full tape can go on with a next volume.
      let doomed;
      site.relay.fault = (request) => {
        if (isPieceUpload(request)) doomed ??= request.path;
        return request.path === doomed && { status: 500 };
      };
      const env = { ...server.env(), TAPE: 'localhost:/dev/nrmt0' };
      // cpio asks its terminal for the next reel.
      const { status } = await run('script', ['-qec', script, '/dev/null'], { cwd, env, input: '\n\n\n' });
      t.not(status, 0, name);
      t.truthy(doomed, name);
      t.false(existsSync(join(cwd, 'went-on')), name);
    }
  },
);

test('an outage is not taken for damage: the head stays, and the read can be repeated', async (t) => {
  const site = await newSite(t);
  const server = await site.serveThroughRelay(SHORT_TIMEOUT);
  await writeFiles(server.drive, [['one', 'two']]);
  await withDevice(server.drive, {}, async (device) => {
    site.relay.fault = ({ piece }) => piece && { status: 503 };
    await t.throwsAsync(device.read(100), { code: 'ETIMEDOUT', message: /keeps failing with HTTP 503 SlowDown/ });
    // A proxy that has lost its gateway does not know whether the object is there.
    site.relay.fault = ({ piece }) => piece && { status: 404, code: '' };
    await t.throwsAsync(device.read(100), { code: 'ENXIO' });
    site.relay.fault = () => undefined;
    t.is(String(await device.read(100)), 'one');
  });
});

test('a read that waits for the store ends when it is cancelled, and frees the tape', async (t) => {
  const { store, relay } = await newSite(t);
  await writeFiles(`${store.url}/a`, [['one']]);
  const reader = tapewireWith({ env: relay.env }).begin(`dd if=${store.url}/a`);
  let attempts = 0;
  relay.fault = ({ piece }) => {
    if (!piece) return undefined;
    attempts++;
    reader.child.kill('SIGINT');
    return 'hang';
  };
  t.regex((await reader.done).stderr, /cancelled/);
  t.is(attempts, 1);
  t.deepEqual(await readFiles(`${store.url}/a`), [['one']]);
});

test('the health check fails while the server cannot use its bucket', async (t) => {
  const site = await newSite(t);
  const server = await site.serveThroughRelay(SHORT_TIMEOUT);
  const statusOf = async (path) => (await fetch(server.urls.ws.replace('ws', 'http') + path)).status;
  site.relay.fault = () => ({ status: 403 });
  t.is(await statusOf('/api/status'), 503);
  await until(async () => (await statusOf('/healthz')) === 503);
  await until(() => /the bucket cannot be used.*denies access/.test(server.output()));
  site.relay.fault = () => undefined;
  await until(async () => (await statusOf('/healthz')) === 200);
});

test('after dd has met a lost piece, the next dd gets every record behind it', async (t) => {
  const site = await newSite(t);
  const server = await site.serve();
  const records = megabytes('a', 10);
  await writeFiles(server.drive, [records]);
  await site.store.remove((await site.store.keys('pieces/'))[0]);
  const dd = () => tapewireWith({ env: server.env() }).attempt(`dd if=${server.noRewind}`);
  t.not((await dd()).status, 0);
  t.is(digestOf((await dd()).bytes), digestOf(Buffer.concat(records.slice(7))));
});

test('a server starts although the manifest of one drive is damaged', async (t) => {
  const site = await newSite(t);
  await (await site.serve({ drives: 2 })).stop();
  await site.store.put((await site.store.keys('tapes/tape0/')).at(-1), 'junk');
  const server = await site.serve({ drives: 2 });
  await t.throwsAsync(readFiles(server.drive), { message: /is damaged; restore it, or copy the whole prefix/ });
  await t.notThrowsAsync(writeFiles(`${server.urls.tcp}/dev/rmt1`, [['sound']]));
});

const DAMAGE = {
  missing: (store, key) => store.remove(key),
  damaged: async (store, key) => store.put(key, (await store.get(key)).fill(7, 100, 101)),
  'damaged by being shorter': async (store, key) => store.put(key, (await store.get(key)).subarray(0, -1)),
  'damaged by being longer': async (store, key) => store.put(key, Buffer.concat([await store.get(key), Buffer.of(0)])),
};

for (const [name, damage] of Object.entries(DAMAGE)) {
  test(`a piece that is ${name} is one read error at its place`, async (t) => {
    const { store } = await newSite(t);
    const tape = `${store.url}/a`;
    const files = [megabytes('a', 16), megabytes('b', 1)];
    await writeFiles(tape, files);
    const [, second] = await store.keys('pieces/');
    await damage(store, second);
    const [first, last] = digestsOf(files);
    t.deepEqual(await readFiles(tape, digestOf), [[...first.slice(0, 7), 'EIO', ...first.slice(14)], last]);
    const { status, stderr } = await tapewireWith({}).attempt(`dd if=${tape} of=/dev/null`);
    t.not(status, 0);
    t.regex(stderr, new RegExp(`a piece of the tape is ${name.split(' ')[0]} .*${second}`));
  });
}

test('a lost index page costs its own files, and the others are still reached', async (t) => {
  const { store } = await newSite(t);
  const tape = `${store.url}/a`;
  await writeFiles(
    tape,
    Array.from({ length: 70 }, (_, file) => [`file ${file}`]),
  );
  const { stretches } = await store.manifest('a');
  await store.remove(`pieces/a/${stretches[0].object.name}`);
  await withDevice(tape, {}, async (device) => {
    await t.throwsAsync(device.operate('fsf', 3), { code: 'EIO', message: /missing/ });
    await t.throwsAsync(device.read(100), { code: 'EIO', message: /missing/ });
    t.like(await device.status(), { fileNumber: -1 });
    t.is(String(await device.read(100)), 'file 64');
    await device.operate('rewind');
    await device.operate('fsf', 69);
    t.is(String(await device.read(100)), 'file 69');
  });
});

test('a damaged or newer manifest is refused by name, and hides no other tape', async (t) => {
  const { store } = await newSite(t);
  const { json, attempt } = tapewireWith({ env: { TAPEWIRE_STORE: store.url } });
  for (const name of ['a', 'b']) await writeFiles(`${store.url}/${name}`, [['one'], ['two']]);
  const newest = (await store.keys('tapes/a/')).at(-1);
  const text = String(await store.get(newest));
  await store.put(newest, text.replace('"version":1', '"version":2'));
  t.regex((await attempt('tape map a')).stderr, /has format version 2, and this Tapewire reads 1; upgrade/);
  await store.put(newest, text.replace('"marks":1', '"marks":2'));
  await t.throwsAsync(writeFiles(`${store.url}/a`, [['three']]), { message: new RegExp(`${newest} is damaged`) });
  const [a, b] = await json('tape list');
  t.regex(a.problem, /is damaged; restore it/);
  t.like(b, { name: 'b', imageBytes: 32, problem: undefined });
});

test('keys that may only read still get a tape out, and cannot write', async (t) => {
  const { store, relay } = await newSite(t);
  await writeFiles(`${store.url}/a`, [['precious']]);
  relay.fault = ({ method }) => method !== 'GET' && { status: 403 };
  const { ok, attempt } = tapewireWith({ env: relay.env });
  t.is(await ok(`dd if=${store.url}/a`), 'precious');
  t.regex((await attempt(`dd of=${store.url}/a`, 'other')).stderr, /the bucket denies access/);
});

test('old pieces that cannot be removed now are removed at the next write', async (t) => {
  const site = await newSite(t);
  const server = await site.serveThroughRelay(SHORT_TIMEOUT);
  await writeFiles(server.drive, [['old']]);
  site.relay.fault = (request) => isDelete(request) && { status: 403 };
  await writeFiles(server.drive, [['new']]);
  await until(() => server.output().includes('old pieces stay in the bucket'));
  t.is((await site.store.keys('pieces/')).length, 2);
  site.relay.fault = () => undefined;
  await withDevice(server.noRewind, {}, (device) => device.operate('eod'));
  await writeFiles(server.noRewind, [['more']]);
  t.deepEqual(await readFiles(server.drive), [['new'], ['more']]);
  t.deepEqual(await site.store.keys('pieces/'), await site.store.keysInUse());
});

const SECRET = 'never-in-any-log';
const isConditional = ({ method }) => method === 'PUT';
const UNFIT_STORES = {
  'ignores conditions': { fault: () => 'ignore condition', says: /ignores conditional writes/ },
  'refuses conditions': { fault: (request) => isConditional(request) && { status: 501 }, says: /refuses conditional/ },
  'denies deleting': { fault: (request) => isDelete(request) && { status: 403 }, says: /denies access/ },
  'cannot be reached': { fault: () => 'reset', says: /keeps failing with ECONNRESET .* at 127\.0\.0\.1:\d+/ },
  'is some other web server': { fault: () => ({ status: 200, code: '' }), says: /is not Tapewire's/ },
  'does not exist': { url: 's3://absent/tapes', says: /the bucket does not exist/ },
  'does not know the access key': { env: { AWS_ACCESS_KEY_ID: SECRET }, says: /does not know the access key/ },
  'does not take the secret key': { env: { AWS_SECRET_ACCESS_KEY: SECRET }, says: /does not take the secret key/ },
  'gets a key with a line end': { env: { AWS_ACCESS_KEY_ID: `${SECRET}\r` }, says: /contains a line end/ },
  'has no keys': { env: { AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '' }, says: /no keys were found/ },
  'has an endpoint that is no URL': { env: { AWS_ENDPOINT_URL: '127.0.0.1:9' }, says: /endpoint is no URL/ },
  'has a newer format': { format: '{"format":"tapewire-bucket","version":2}', says: /format version 2.*upgrade/ },
};

for (const [name, { fault, url, env, format, says }] of Object.entries(UNFIT_STORES)) {
  test(`a server does not start on a store that ${name}`, async (t) => {
    const { store, relay } = await newSite(t);
    if (fault) relay.fault = fault;
    if (format) await store.put('format.json', format);
    const { attempt } = tapewireWith({ env: { ...relay.env, ...env, TAPEWIRE_DATA: tempFolder() } });
    const { status, stdout, stderr } = await attempt(
      `serve --tcp 127.0.0.1:0 --store-timeout 1 --store ${url ?? store.url}`,
    );
    t.not(status, 0);
    t.is(stdout, '');
    t.regex(stderr, says);
    t.true(stderr.includes(url ?? store.url), stderr);
    t.notRegex(stderr, /\n\s+at /);
    for (const key of [SECRET, process.env.AWS_ACCESS_KEY_ID]) t.false(stderr.includes(key));
  });
}

test("the endpoint, the region and the keys may come from the SDK's files", async (t) => {
  const { store } = await newSite(t);
  const home = tempFolder();
  const { AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY } = process.env;
  const endpoint = AWS_ENDPOINT_URL.replace('127.0.0.1', 'localhost');
  writeFileSync(join(home, 'config'), `[profile tapes]\nendpoint_url = ${endpoint}\n`);
  const keys = `aws_access_key_id = ${AWS_ACCESS_KEY_ID}\naws_secret_access_key = ${AWS_SECRET_ACCESS_KEY}\n`;
  writeFileSync(join(home, 'credentials'), `[tapes]\n${keys}`);
  const env = {
    AWS_ENDPOINT_URL: undefined,
    AWS_REGION: undefined,
    AWS_ACCESS_KEY_ID: undefined,
    AWS_SECRET_ACCESS_KEY: undefined,
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: undefined,
    AWS_PROFILE: 'tapes',
    AWS_CONFIG_FILE: join(home, 'config'),
    AWS_SHARED_CREDENTIALS_FILE: join(home, 'credentials'),
  };
  const { status, stderr } = await tapewireWith({ env }).attempt(`dd of=${store.url}/a status=none`, 'by profile');
  t.is(stderr, `tapewire: ${store.url} had no tapes, so a new store has been made there\n`);
  t.is(status, 0);
  t.deepEqual(await readFiles(`${store.url}/a`), [['by profile']]);
});
