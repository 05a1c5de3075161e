// Servers, clients and tapes for the tests of a bucket.
import { createHash } from 'node:crypto';
import { withDevice } from './devices.js';
import { startGateway } from './gateway.js';
import { oncePerFile } from './once-per-file.js';
import { s3Relay } from './s3-relay.js';
import { serve } from './servers.js';
import { rawTcp } from './wire.js';

export const digestOf = (data) => createHash('sha256').update(data).digest('hex');

/** Call once in a file. It gives a function that makes an empty store with a relay in front, for one test. */
export function bucketSites() {
  const sharedGateway = oncePerFile(startGateway);
  return async (t) => {
    const gateway = await sharedGateway();
    const store = gateway.newStore();
    const relay = await s3Relay(t, gateway.port);
    const serveWith = async (flags, env) => {
      const server = await serve(t, ['--store', store.url, '--no-auth', ...flags], { env, listeners: ['tcp', 'http'] });
      return { ...server, drive: `${server.urls.tcp}/dev/rmt0`, noRewind: `${server.urls.tcp}/dev/nrmt0` };
    };
    return {
      store,
      relay,
      /** A server with an empty disk. */
      serve: (...flags) => serveWith(flags),
      serveThroughRelay: (...flags) => serveWith(flags, relay.env),
    };
  };
}

/** A stock client's view of a drive: each call gives `{ok}` or `{errno, message}`. */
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

/** Repeats `attempt` while the drive is busy, and gives its result. */
export async function onceFree(attempt) {
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (error.code !== 'EBUSY') throw error;
    }
  }
}
