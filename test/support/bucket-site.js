// Servers, clients and tapes for the tests of a bucket.
import { createHash } from 'node:crypto';
import { retry } from '../../dist/shared/system/retry.js';
import { withDevice } from './devices.js';
import { startGateway } from './gateway.js';
import { serveInProcess } from './in-process.js';
import { oncePerFile } from './once-per-file.js';
import { s3Relay } from './s3-relay.js';
import { serve } from './servers.js';
import { rawTcp } from './wire.js';

export const digestOf = (data) => createHash('sha256').update(data).digest('hex');

const sharedGateway = oncePerFile(startGateway);

export const newStore = async () => (await sharedGateway()).newStore();

const withDrives = (server) => ({
  ...server,
  drive: `${server.urls.tcp}/dev/rmt0`,
  noRewind: `${server.urls.tcp}/dev/nrmt0`,
});

/** The SDK reads the endpoint as the server starts, so no other test may run meanwhile. */
async function serveAt(t, endpoint, options) {
  const lines = [];
  const log = (message, fields) => lines.push(`${message} ${JSON.stringify(fields)}`);
  const original = process.env.AWS_ENDPOINT_URL;
  process.env.AWS_ENDPOINT_URL = endpoint;
  try {
    const logger = { info: log, warn: log };
    const server = await serveInProcess(t, { auth: false, ssh: undefined, logger, ...options });
    return { ...withDrives(server), output: () => lines.join('\n') };
  } finally {
    process.env.AWS_ENDPOINT_URL = original;
  }
}

/** Makes an empty store with a relay in front, for one test. Each of its servers has an empty disk. */
export async function newSite(t, { ownBucket } = {}) {
  const store = await (ownBucket ? (await sharedGateway()).newBucket(ownBucket) : newStore());
  const relay = await s3Relay(t, (await sharedGateway()).port);
  return {
    store,
    relay,
    serve: (options) => serveAt(t, process.env.AWS_ENDPOINT_URL, { store: store.url, ...options }),
    serveThroughRelay: (options) => serveAt(t, relay.env.AWS_ENDPOINT_URL, { store: store.url, ...options }),
    /** Runs `tapewire serve` in a process of its own, which a test can pause and kill. */
    spawnServer: async (flags = [], env = {}) =>
      withDrives(await serve(t, ['--store', store.url, '--no-auth', ...flags], { env, listeners: ['tcp'] })),
  };
}

/** A stock client's view of a drive: each call returns `{ok}` or `{errno, message}`. */
export async function stockClient(server, device = '/dev/nrmt0', flags = 'O_RDWR') {
  const client = rawTcp(server.port('tcp'));
  const opened = await client.ask(`O${device}\n${flags}\n`);
  if (opened.errno) throw new Error(opened.message);
  return {
    write: (data) => client.ask(`W${Buffer.byteLength(data)}\n`, Buffer.from(data)),
    read: (size = 1 << 20) => client.ask(`R${size}\n`),
    mark: () => client.ask('I5\n1\n'),
    rewind: () => client.ask('I6\n1\n'),
    close: () => client.ask('C\n').finally(client.end),
  };
}

/** The same for a client that promises to wait for its close, and so is answered early. */
export const trustingClient = (server, device) => stockClient(server, device, 'O_RDWR|O_BUFFERED');

export function writeFiles(address, files, options = {}) {
  return withDevice(address, { access: 'write', create: true, ...options }, async (device) => {
    for (const records of files) {
      for (const record of records) await device.write(Buffer.from(record));
      await device.operate('weof');
    }
  });
}

/** The closed files of a tape, each a list of what `describe` makes of its records. An error shows as its code. */
export function readFiles(address, describe = String) {
  return withDevice(address, {}, async (device) => {
    await device.operate('rewind');
    const files = [];
    for (let records = []; ;) {
      const record = await device.read(2 << 20).catch(({ code }) => code);
      if ((await device.status()).flags.includes('EOD') || files.length + records.length > 5000) return files;
      if (record.length > 0) {
        records.push(typeof record === 'string' ? record : describe(record));
        continue;
      }
      files.push(records);
      records = [];
    }
  });
}

/** Repeats `attempt` while the drive is busy, for two minutes at most, and returns its result. */
export function onceFree(attempt) {
  return retry(attempt, ({ error, waitedMs }) => (error.code === 'EBUSY' && waitedMs < 120_000 ? 0 : undefined));
}

/** Writes, overwrites and reads a tape, and checks that the old pieces are gone. */
export async function assertTapeWorks(t, { store }, server) {
  await writeFiles(server.drive, [['old'], ['older']]);
  await writeFiles(server.drive, [['new']]);
  t.deepEqual(await readFiles(server.drive), [['new']]);
  t.deepEqual(await store.keys('pieces/'), await store.keysInUse());
}
