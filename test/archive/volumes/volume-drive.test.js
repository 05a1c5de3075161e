// An archive of several volumes keeps its drive from one to the next.
import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive, openChanger } from 'tapewire';
import { startServer } from 'tapewire/server';
import { restoredTree } from '../../support/archives.js';
import { withDevice } from '../../support/devices.js';
import { tempFolder } from '../../support/folders.js';
import { MARK, record } from '../../support/images.js';
import { serveInProcess } from '../../support/in-process.js';
import { roughRelay } from '../../support/rough-link/relay.js';
import { describeTree, plainTree } from '../../support/trees.js';

const PRECIOUS = Buffer.concat([record('precious'), MARK]);
const cwd = plainTree(1);

/** A drive behind a relay. Its tape takes half of the tree, and the tape `next` holds `content`. */
async function twoTapes(t, content) {
  const server = await serveInProcess(t, { auth: false, capacity: 200_000 });
  const relay = await roughRelay(t, server.port('tcp'));
  const direct = `${server.urls.tcp}/dev/rmt0`;
  const changer = await openChanger(direct);
  t.teardown(() => changer.close());
  await changer.create('next', { capacity: 1_000_000 });
  writeFileSync(server.image('next'), content);
  return {
    relay,
    direct,
    address: `tcp://127.0.0.1:${relay.port}/dev/rmt0`,
    loadNext: () => changer.load(['next']),
    next: () => readFileSync(server.image('next')),
    restored: () => restoredTree(server.image(), { volumes: [server.image('next')] }),
  };
}

/** Writes the tree. The link is down when volume 2 is named, and `afterRefusal` answers a second question. */
function writeThroughOutage({ relay, address, loadNext }, afterRefusal) {
  let noteLoss;
  const lost = new Promise((resolve) => {
    noteLoss = resolve;
  });
  const onNotice = (text) => text.includes('was lost') && noteLoss();
  const nextVolume = async ({ rejected }) => {
    if (rejected) return afterRefusal(rejected);
    await loadNext();
    const endOutage = relay.blackOut();
    await lost;
    setImmediate(endOutage);
    return address;
  };
  return createArchive(address, ['.'], { cwd, nextVolume, onNotice });
}

test('between volumes others may change the tape, but not write on it', async (t) => {
  const { address, direct, loadNext, restored } = await twoTapes(t, '');
  const write = () => withDevice(direct, { access: 'write' }, (device) => device.write(Buffer.from('stranger')));
  const nextVolume = async () => {
    await loadNext();
    await t.throwsAsync(write, { code: 'EBUSY', message: /another job has the drive/ });
    return address;
  };
  t.plan(3);
  await createArchive(address, ['.'], { cwd, nextVolume });
  t.deepEqual(await restored(), describeTree(cwd));
  await t.notThrowsAsync(write);
});

test('a used tape that is named while the link stays up is overwritten', async (t) => {
  const { address, loadNext, restored } = await twoTapes(t, PRECIOUS);
  await createArchive(address, ['.'], { cwd, nextVolume: () => loadNext().then(() => address) });
  t.deepEqual(await restored(), describeTree(cwd));
});

test('after an outage, a used tape is not overwritten', async (t) => {
  const drive = await twoTapes(t, PRECIOUS);
  const refusal = { code: 'EACCES', message: /may not be the tape that was offered/ };
  await t.throwsAsync(
    writeThroughOutage(drive, () => undefined),
    refusal,
  );
  t.deepEqual(drive.next(), PRECIOUS);
});

test('after an outage, a used tape is overwritten once it is named again', async (t) => {
  const drive = await twoTapes(t, PRECIOUS);
  const refusals = [];
  await writeThroughOutage(drive, ({ code }) => {
    refusals.push(code);
    return drive.address;
  });
  t.deepEqual(refusals, ['EACCES']);
  t.deepEqual(await drive.restored(), describeTree(cwd));
});

test('after an outage, a blank tape is written without a question', async (t) => {
  const drive = await twoTapes(t, '');
  await writeThroughOutage(drive, ({ message }) => t.fail(message));
  t.deepEqual(await drive.restored(), describeTree(cwd));
});

test('what another wrote while the server was restarted during the question is not overwritten', async (t) => {
  const data = tempFolder();
  const first = await startServer({ data, tcp: '127.0.0.1:0', auth: false, capacity: 200_000 });
  const address = `${first.urls.tcp}/dev/rmt0`;
  const nextVolume = async ({ rejected }) => {
    if (rejected) return undefined;
    await first.close();
    const second = await startServer({ data, tcp: new URL(address).host, auth: false });
    t.teardown(() => second.close());
    const changer = await openChanger(address);
    await changer.create('next');
    await changer.load(['next']).finally(() => changer.close());
    await withDevice(address, { access: 'write' }, (device) => device.write(Buffer.from('precious')));
    return address;
  };
  await t.throwsAsync(createArchive(address, ['.'], { cwd, nextVolume }), { message: /may not be the tape that was/ });
  t.deepEqual(readFileSync(join(data, 'tapes/next.tap')), PRECIOUS);
});
