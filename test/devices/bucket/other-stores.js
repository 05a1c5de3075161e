// Buckets as people set them up, and the habits of stores that cannot be run here. The relay plays those habits.
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { BucketStore } from '../../../dist/devices/bucket/bucket-store.js';
import { assertTapeWorks, newSite, readFiles, writeFiles } from '../../support/bucket-site.js';
import { withDevice } from '../../support/devices.js';
import { NO_GATEWAY } from '../../support/gateway.js';
import { testUnless } from '../../support/needs.js';
import { tapewireWith, tempPath } from '../../support/programs.js';
import { until } from '../../support/until.js';

const test = testUnless(NO_GATEWAY);
const GUEST = { AWS_ACCESS_KEY_ID: 'guest', AWS_SECRET_ACCESS_KEY: 'guest-not-a-secret' };
const isBatchDelete = ({ path }) => path.includes('?delete');
const signedWith = ({ headers }) =>
  /Credential=(?<key>[^/]+)\/\d+\/(?<region>[^/]+)/.exec(headers.authorization).groups;

/** The bucket's owner is named too, since it has no right to the guest's objects otherwise. */
function allowGuest(store, { deniesPieces } = {}) {
  const allow = { Effect: 'Allow', Principal: { AWS: ['arn:aws:iam:::user/guest', 'arn:aws:iam:::user/test'] } };
  const objects = `${store.prefix}/*`;
  const bucket = `arn:aws:s3:::${store.bucket}`;
  const belowPrefix = { StringLike: { 's3:prefix': objects } };
  const Statement = [
    { ...allow, Action: ['s3:ListBucket'], Resource: [bucket], Condition: belowPrefix },
    { ...allow, Action: ['s3:GetObject', 's3:PutObject', 's3:DeleteObject'], Resource: [`${bucket}/${objects}`] },
  ];
  const pieces = { Action: ['s3:GetObject'], Resource: [`${bucket}/${store.prefix}/pieces/*`] };
  if (deniesPieces) Statement.push({ ...allow, Effect: 'Deny', ...pieces });
  return store.send('PutBucketPolicy', { Policy: JSON.stringify({ Version: '2012-10-17', Statement }) });
}

test('Ceph ignores conditions once versions are turned on, so a server that runs then refuses to write', async (t) => {
  const site = await newSite(t, { ownBucket: {} });
  const server = await site.serve();
  await writeFiles(server.drive, [['before']]);
  await site.store.send('PutBucketVersioning', { VersioningConfiguration: { Status: 'Enabled' } });
  const refusal = { message: /ignores conditional writes.*suspend versioning/ };
  await t.throwsAsync(writeFiles(server.drive, [['after']]), refusal);
  await t.throwsAsync(site.serve(), refusal);
  t.deepEqual(await readFiles(`${site.store.url}/tape0`), [['before']]);
});

for (const refusal of [{ status: 400, code: 'InvalidArgument' }, { status: 501 }]) {
  test(`a store that answers the newer checksum with ${refusal.status} gets Content-MD5 from then on`, async (t) => {
    const site = await newSite(t);
    const hasNewerSum = ({ headers }) => 'x-amz-checksum-sha256' in headers;
    site.relay.fault = (request) => hasNewerSum(request) && refusal;
    await assertTapeWorks(t, site, await site.serveThroughRelay());
    const withoutMd5 = site.relay.requests.filter(({ method, headers }) => method === 'PUT' && !headers['content-md5']);
    t.is(withoutMd5.length, 1);
  });

  test(`a store that answers DeleteObjects with ${refusal.status} has its objects deleted singly`, async (t) => {
    const site = await newSite(t);
    site.relay.fault = (request) => isBatchDelete(request) && refusal;
    await assertTapeWorks(t, site, await site.serveThroughRelay());
    await until(async () => (await site.store.keys('tapes/')).length < 10);
    t.is(site.relay.requests.filter(isBatchDelete).length, 1);
  });
}

test('keys that are limited to the prefix make a store, and tell a lost piece from a forbidden one', async (t) => {
  const { store } = await newSite(t, { ownBucket: {} });
  await allowGuest(store);
  const { ok, attempt } = tapewireWith({ env: GUEST });
  const write = (text) => attempt(`dd of=${store.url}/a status=none`, text);
  t.like(await write('old'), { status: 0 });
  t.like(await write('new'), { status: 0, stderr: '' });
  t.is(await ok(`dd if=${store.url}/a`), 'new');
  await allowGuest(store, { deniesPieces: true });
  t.regex((await attempt(`dd if=${store.url}/a`)).stderr, /the bucket denies access/);
  await allowGuest(store);
  await store.remove((await store.keys('pieces/'))[0]);
  t.regex((await attempt(`dd if=${store.url}/a`)).stderr, /a piece of the tape is missing/);
});

test('a server runs with keys that are limited to the prefix', async (t) => {
  const site = await newSite(t, { ownBucket: {} });
  await allowGuest(site.store);
  await assertTapeWorks(t, site, await site.spawnServer([], GUEST));
});

for (const [status, code] of [
  [301, 'PermanentRedirect'],
  [400, 'AuthorizationHeaderMalformed'],
]) {
  test(`the region that ${code} names is used from then on`, async (t) => {
    const site = await newSite(t);
    const isAstray = (request) => signedWith(request).region !== 'eu-west-1';
    site.relay.fault = (request) =>
      isAstray(request) && { status, code, headers: { 'x-amz-bucket-region': 'eu-west-1' } };
    await assertTapeWorks(t, site, await site.serveThroughRelay());
    t.is(site.relay.requests.filter(isAstray).length, 1);
  });
}

test('a store that always names another region is an error, and no loop', async (t) => {
  const { store, relay } = await newSite(t);
  relay.fault = () => {
    const headers = { 'x-amz-bucket-region': `nowhere-${relay.requests.length}` };
    return { status: 301, code: 'PermanentRedirect', headers };
  };
  const { stderr } = await tapewireWith({ env: relay.env }).attempt(`dd if=${store.url}/a`);
  t.regex(stderr, /refused a request with HTTP 301 PermanentRedirect/);
});

test('keys that are renewed in their file are taken up, also in the middle of an archive', async (t) => {
  const site = await newSite(t, { ownBucket: {} });
  await allowGuest(site.store);
  const file = tempPath('credentials');
  const saveKeys = (keys) => {
    const secret = `aws_secret_access_key = ${keys.AWS_SECRET_ACCESS_KEY}`;
    writeFileSync(file, `[default]\naws_access_key_id = ${keys.AWS_ACCESS_KEY_ID}\n${secret}\n`);
  };
  const expire = (keys) => {
    site.relay.fault = (request) =>
      signedWith(request).key === keys.AWS_ACCESS_KEY_ID && { status: 400, code: 'ExpiredToken' };
  };
  saveKeys(process.env);
  const env = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined, AWS_SHARED_CREDENTIALS_FILE: file };
  const server = await site.spawnServer([], { ...site.relay.env, ...env });
  await withDevice(server.noRewind, { access: 'write' }, async (device) => {
    await device.write(Buffer.from('before'));
    saveKeys(GUEST);
    expire(process.env);
    await device.write(Buffer.from('after'));
  });
  expire(GUEST);
  await t.throwsAsync(readFiles(server.drive), { code: 'EACCES', message: /have expired .* renew them/ });
  saveKeys({ ...process.env, AWS_ACCESS_KEY_ID: `“${process.env.AWS_ACCESS_KEY_ID}”` });
  await t.throwsAsync(readFiles(server.drive), { code: 'EACCES', message: /stray character.*\.aws\/credentials/ });
  saveKeys(process.env);
  t.deepEqual(await readFiles(server.drive), [['before', 'after']]);
});

test('a job fails if the prefix is put back to an older state while it writes', async (t) => {
  const { store } = await newSite(t);
  await writeFiles(`${store.url}/a`, [['one']]);
  const older = await store.keys();
  const writing = withDevice(`${store.url}/a`, { access: 'write' }, async (device) => {
    await device.operate('eod');
    await device.write(Buffer.from('two'));
    await device.operate('weof');
    for (const key of await store.keys()) if (!older.includes(key)) await store.remove(key);
    await device.write(Buffer.from('three'));
  });
  await t.throwsAsync(writing, { code: 'EIO', message: /not stored: the bucket has lost objects of the tape "a"/ });
});

for (const [name, fault] of Object.entries({ 'are throttled': { status: 503 }, hang: 'hang' })) {
  test(`a lease is renewed while deletes ${name}, and its journal is pruned afterwards`, async (t) => {
    const { store, relay } = await newSite(t);
    await writeFiles(`${store.url}/a`, [['one']]);
    relay.fault = (request) => isBatchDelete(request) && fault;
    const direct = process.env.AWS_ENDPOINT_URL;
    Object.assign(process.env, relay.env);
    const leaseTimes = { renewMs: 20, staleMs: 20_000, expiryMs: 40_000 };
    const opening = new BucketStore(store.url, { leaseTimes, timeout: fault === 'hang' ? 9 : 600 }).openTape('a');
    const reader = await opening.finally(() => Object.assign(process.env, { AWS_ENDPOINT_URL: direct }));
    await until(async () => (await store.keys('tapes/')).length > 15);
    relay.fault = () => undefined;
    await until(async () => (await store.keys('tapes/')).length < 10);
    await t.notThrowsAsync(reader.close());
  });
}

for (const note of ['{"version":1,"floor":5000}', 'junk']) {
  test(`a wrong note of a journal's floor hides no manifest: ${note}`, async (t) => {
    const { store } = await newSite(t);
    await writeFiles(`${store.url}/a`, [['one']]);
    await store.put('floors/tapes/a.json', note);
    t.deepEqual(await readFiles(`${store.url}/a`), [['one']]);
  });
}

test('pieces that have only a SHA-256 are read, and their damage is found', async (t) => {
  const { store } = await newSite(t);
  await writeFiles(`${store.url}/a`, [['one'], ['two']]);
  const key = (await store.keys('tapes/a/')).at(-1);
  const { body } = JSON.parse(await store.get(key));
  for (const { object } of body.state.stretches) delete object.xxh64;
  const sha256 = createHash('sha256').update(JSON.stringify(body)).digest('hex');
  await store.put(key, JSON.stringify({ version: 1, sha256, body }));
  const [first] = await store.keys('pieces/');
  await store.put(first, (await store.get(first)).fill('O', 4, 5));
  t.deepEqual(await readFiles(`${store.url}/a`), [['EIO'], ['two']]);
});
