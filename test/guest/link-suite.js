// Runs in the guest: a link that breaks in front of the real driver.
import assert from 'node:assert/strict';
import { createReadStream, createWriteStream, openDevice } from 'tapewire';
import { startServer } from 'tapewire/server';
import { tempFolder } from '../support/folders.js';
import { seeded } from '../support/random.js';
import { roughRelay } from '../support/rough-link/relay.js';
import { bareSession } from '../support/rough-link/session-wire.js';
import { until } from '../support/until.js';
import { runChecks, shell, withDrive } from './checks.js';

const DRIVE = '/dev/nst0';
const token = 'token';
const logged = [];
const note = (message) => logged.push(message);
const server = await startServer({
  data: tempFolder(),
  tcp: '127.0.0.1:0',
  token,
  drives: 0,
  devices: [DRIVE],
  logger: { info: note, warn: note },
});
const port = () => Number(new URL(server.urls.tcp).port);
const relay = await roughRelay({ teardown() {} }, port());
const address = `tcp://127.0.0.1:${relay.port}${DRIVE}`;
const fileNumber = () => withDrive(DRIVE, {}, async (drive) => (await drive.status()).fileNumber);

async function roundTripWithBreaks() {
  const random = seeded(1);
  const bytes = random.bytes(2 ** 21);
  relay.plan = () => ({ kind: 'reset', total: 100_000 + random.below(300_000) });
  const stream = createWriteStream(address, { token, recordSize: 65536 });
  await new Promise((resolve, reject) => stream.on('error', reject).end(bytes, resolve));
  assert.equal(await fileNumber(), 1);
  shell(`mt-st -f ${DRIVE} rewind`);
  assert.ok(bytes.equals(Buffer.concat(await createReadStream(address, { token }).toArray())));
  assert.ok(relay.breaks.length >= 10);
}

async function holdEndsForItsOwnUser() {
  logged.length = 0;
  const session = await bareSession({ port }, token, `O${DRIVE}\n1\nW4\nabcd`);
  await until(() => logged.includes('open'));
  session.die();
  await until(() => logged.includes('link lost'));
  await assert.rejects(openDevice(DRIVE), { code: 'EBUSY', message: /held until/ });
  await assert.rejects(openDevice(server.urls.tcp + DRIVE, { token }), { code: 'EBUSY', message: /held until/ });
  await withDrive(server.urls.tcp + DRIVE, { token, access: 'write' }, (drive) => drive.status());
  assert.ok(logged.includes('given up'));
}

await runChecks({
  'a stream is written and read across breaks, with one filemark': roundTripWithBreaks,
  'a held drive is busy for others, and free for a writer of its own user': holdEndsForItsOwnUser,
});
relay.close();
await server.close();
