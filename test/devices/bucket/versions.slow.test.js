// Buckets that keep versions. They are on SeaweedFS, since Ceph ignores conditional writes in them.
import { createHash } from 'node:crypto';
import { assertTapeWorks, newSite, onceFree, readFiles, stockClient, writeFiles } from '../../support/bucket-site.js';
import { missing, testUnless } from '../../support/needs.js';
import { tapewireWith } from '../../support/programs.js';

process.env.S3_TOOL = 'with-seaweedfs';

const test = testUnless(missing('weed', 'curl', 'python3', 'setpriv'));
const VERSIONED = { ownBucket: { ObjectLockEnabledForBucket: true } };

test('a bucket with Object Lock gets a checksum with every PUT', async (t) => {
  const site = await newSite(t, VERSIONED);
  const Rule = { DefaultRetention: { Mode: 'COMPLIANCE', Days: 1 } };
  await site.store.send('PutObjectLockConfiguration', {
    ObjectLockConfiguration: { ObjectLockEnabled: 'Enabled', Rule },
  });
  // The relay insists on the sum, as Amazon does.
  site.relay.fault = ({ method, headers }) => {
    const hasSum = headers['content-md5'] ?? headers['x-amz-checksum-sha256'];
    return method === 'PUT' && !hasSum && { status: 400, code: 'InvalidRequest' };
  };
  await assertTapeWorks(t, site, await site.serveThroughRelay());
  const { path, headers } = site.relay.requests.findLast(({ method, piece }) => piece && method === 'PUT');
  const piece = await site.store.get(/pieces\/[^?]+/.exec(path)[0]);
  t.is(headers['x-amz-checksum-sha256'], createHash('sha256').update(piece).digest('base64'));
});

test('servers that append at once in a bucket with versions never lose a file', async (t) => {
  const site = await newSite(t, VERSIONED);
  const servers = await Promise.all([site.serve(), site.serve(), site.serve()]);
  const append = async (server, number) => {
    for (const round of [0, 1, 2]) await onceFree(() => writeFiles(server.noRewind, [[`${number}.${round}`]]));
  };
  await Promise.all(servers.map(append));
  const expected = [0, 1, 2].flatMap((number) => [0, 1, 2].map((round) => [`${number}.${round}`]));
  t.deepEqual((await readFiles(servers[0].noRewind)).sort(), expected);
});

/** Returns the most delete markers that one of the listings passes. */
async function mostMarkersPassed(store, requests) {
  const { DeleteMarkers, IsTruncated } = await store.send('ListObjectVersions');
  if (IsTruncated) throw new Error('too many versions for one page');
  const queries = requests.map(({ path }) => new URL(path, 'http://relay').searchParams);
  const passedBy = (query) =>
    DeleteMarkers.filter(({ Key }) => Key.startsWith(query.get('prefix')) && Key > (query.get('start-after') ?? ''));
  return Math.max(...queries.filter((query) => query.has('list-type')).map((query) => passedBy(query).length));
}

test('delete markers slow neither a commit, nor an overwrite, nor the first open of a new process', async (t) => {
  const site = await newSite(t, VERSIONED);
  const server = await site.serveThroughRelay();
  const overwrite = async (records) => {
    const client = await stockClient(server, '/dev/rmt0');
    for (let record = 0; record < records; record++) await client.write(`record ${record}`);
    t.deepEqual(await client.close(), { ok: 0 });
  };
  await overwrite(105);
  const { store, relay } = site;
  t.true((await mostMarkersPassed(store, await relay.during(() => overwrite(2)))) < 20);
  const read = () => tapewireWith({ env: relay.env }).ok(`dd if=${store.url}/tape0`);
  t.true((await mostMarkersPassed(store, await relay.during(read))) < 30);
  t.deepEqual(await store.keys('pieces/'), await store.keysInUse());
});
