// A private Ceph gateway for the tests of one file, and ways to look into its bucket with no code of the product's.
import { join } from 'node:path';
import { findProgram } from '../../dist/shared/system/programs.js';
import { ROOT, start } from './programs.js';

const NEEDED = ['apt-get', 'dpkg-deb', 'curl', 'python3', 'setpriv'];
const absent = NEEDED.filter((program) => !findProgram(program));

/** Why no gateway can be started here, if that is so. */
export const NO_GATEWAY =
  absent.length > 0 || process.arch !== 'x64'
    ? `needs Debian on x86-64 with ${NEEDED.join(', ')}, for Ceph`
    : undefined;

// No test may reach the store, or use the keys, of the person who runs it.
for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name];
Object.assign(process.env, {
  AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
  AWS_ACCESS_KEY_ID: 'dummy',
  AWS_SECRET_ACCESS_KEY: 'dummy',
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
});

const BUCKET = 'test';

/** One prefix of a bucket. Its keys are relative to that. */
function storeAt(sdk, client, Bucket, prefix) {
  const located = (key) => ({ Bucket, Key: `${prefix}/${key}` });
  const store = {
    url: `s3://${Bucket}/${prefix}`,
    prefix,
    bucket: Bucket,
    /** Sends a command such as 'PutBucketPolicy' for the whole bucket. */
    send: (command, input) => client.send(new sdk[`${command}Command`]({ Bucket, ...input })),
    async keys(folder = '') {
      const keys = [];
      for await (const page of sdk.paginateListObjectsV2({ client }, { Bucket, Prefix: `${prefix}/${folder}` })) {
        keys.push(...(page.Contents ?? []).map(({ Key }) => Key.slice(prefix.length + 1)));
      }
      return keys;
    },
    async get(key) {
      const { Body } = await client.send(new sdk.GetObjectCommand(located(key)));
      return Buffer.concat(await Body.toArray());
    },
    put: (key, Body) => client.send(new sdk.PutObjectCommand({ ...located(key), Body })),
    remove: (key) => client.send(new sdk.DeleteObjectCommand(located(key))),
    async manifest(tape = 'tape0') {
      const keys = await store.keys(`tapes/${tape}/`);
      return JSON.parse(await store.get(keys.at(-1))).body.state;
    },
    /** The keys of the pieces and pages that the tape consists of, sorted. */
    async keysInUse(tape = 'tape0') {
      const keysOf = async ({ level, object }) => {
        if (!object) return [];
        const key = `pieces/${tape}/${object.name}`;
        const below = level > 0 ? JSON.parse(await store.get(key)).stretches : [];
        return [key, ...(await Promise.all(below.map(keysOf))).flat()];
      };
      const { stretches } = await store.manifest(tape);
      return (await Promise.all(stretches.map(keysOf))).flat().sort();
    },
  };
  return store;
}

/**
 * Points this process and its children at the gateway. Each call of `newStore` returns an empty prefix.
 * S3_TOOL may name another of test/tools than Ceph's.
 */
export async function startGateway(t) {
  const script = 'env | grep ^AWS_; echo ready; cat';
  const gateway = start(join(ROOT, 'test/tools', process.env.S3_TOOL ?? 'with-s3'), ['sh', '-c', script], {
    input: null,
  });
  t.teardown(() => {
    gateway.child.stdin.end();
    return gateway.done;
  });
  await gateway.waitFor(/^ready$/m);
  for (const [, name, value] of gateway.output().matchAll(/^(AWS_\w+)=(.*)$/gm)) process.env[name] = value;
  const sdk = await import('@aws-sdk/client-s3');
  const client = new sdk.S3Client({ forcePathStyle: true });
  let stores = 0;
  return {
    port: Number(new URL(process.env.AWS_ENDPOINT_URL).port),
    newStore() {
      stores++;
      return storeAt(sdk, client, BUCKET, `shelf/${stores}`);
    },
    /** Returns a store in a bucket of its own, which CreateBucket makes with that input. */
    async newBucket(input) {
      stores++;
      const store = storeAt(sdk, client, `own-${stores}`, 'tapes');
      await store.send('CreateBucket', input);
      return store;
    },
  };
}
