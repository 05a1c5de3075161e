// What a user sees when the link breaks, and when it cannot be mended.
import test from 'ava';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { compareArchive, createArchive, openChanger, openDevice } from 'tapewire';
import { startTestServer } from 'tapewire/testing';
import { openAndClose } from '../../support/devices.js';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { run, shellScript, start, tapewire, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { roughRelay } from '../../support/rough-link/relay.js';
import { roughRoute } from '../../support/rough-link/routes.js';
import { FRAME_HEAD_BYTES } from '../../support/rough-link/session-wire.js';
import { serve } from '../../support/servers.js';
import { plainTree } from '../../support/trees.js';
import { until } from '../../support/until.js';

const DRIVE = 'localhost:/dev/nrmt0';
const RECORD = Buffer.from('abcd');
const LOST = { code: 'ERR_CONNECTION_LOST' };
const LOSS_AND_RETURN = /^.*link to \S+ was lost \(.*\); trying again for up to 10 minutes\n.*is back after \d+ s.*\n$/;

async function writerOn({ options }, more = {}) {
  const notices = [];
  const onNotice = (text) => notices.push(text);
  const device = await openDevice(DRIVE, { ...options, access: 'write', onNotice, ...more });
  await device.write(RECORD);
  return { device, notices };
}

for (const command of ['tar -c', 'run -q tar -c']) {
  testWith('tar')(`"${command}" prints one line for the loss and one for the return, and succeeds`, async (t) => {
    const { relay, env } = await roughRoute(t, 'tcp');
    const plans = [
      { kind: 'reset', up: 100_000 },
      { kind: 'reset', up: 20 },
      { kind: 'close', down: 4 },
    ];
    relay.plan = () => plans.shift() ?? {};
    const { status, stderr } = await tapewire([...command.split(' '), '-f', DRIVE, '.'], {
      env,
      cwd: plainTree(1),
    });
    t.is(status, 0);
    t.regex(stderr, LOSS_AND_RETURN);
  });
}

for (const [call, make, marks] of [
  ['close', (device) => device.close(), 1],
  ['filemark', (device) => device.operate('weof', 2).then(() => device.close()), 2],
]) {
  test.serial(`a ${call} whose answer is lost is done once, and succeeds`, async (t) => {
    const route = await roughRoute(t, 'tcp');
    const { device } = await writerOn(route);
    const [passage] = route.relay.passages;
    passage.plan = { kind: 'reset', down: passage.bytes.down };
    await make(device);
    t.is(readFileSync(route.image()).length, 12 + 4 * marks);
    t.like(route.log.of('close'), [{ ending: 'closed' }]);
    t.deepEqual(route.relay.breaks, ['reset']);
  });
}

test.serial('a close that fails while the link is down is reported as failed', async (t) => {
  const server = await startTestServer({ faults: { failClose: true } });
  t.teardown(() => server.stop());
  const relay = await roughRelay(t, Number(new URL(server.urls.tcp).port));
  const { device } = await writerOn({ options: { ...server.credentials, server: `tcp://127.0.0.1:${relay.port}` } });
  relay.passages[0].plan = { kind: 'reset', down: relay.passages[0].bytes.down };
  await t.throwsAsync(device.close(), { code: 'EIO', message: /the close failed/ });
});

// The tests that mostly wait are not serial, so they wait together.
test('an outage that lasts longer than the limit for refusals is waited out', async (t) => {
  const route = await roughRoute(t, 'tcp', { peerTimeout: 1 });
  const { device, notices } = await writerOn(route);
  const endOutage = route.relay.blackOut('stall');
  const closing = device.write(RECORD).then(() => device.close());
  await sleep(12_000);
  endOutage();
  await closing;
  t.regex(notices.map((line) => `${line}\n`).join(''), LOSS_AND_RETURN);
  t.is(readFileSync(route.image()).length, 12 + 12 + 4);
});

test('a server that accepts each resume request is not taken to refuse, however often the link then breaks', async (t) => {
  const route = await roughRoute(t, 'tcp');
  const { device } = await writerOn(route);
  const soundAgainAt = performance.now() + 8000;
  route.relay.plan = () => (performance.now() < soundAgainAt ? { kind: 'reset', down: 'A0\nA0\n'.length } : {});
  route.relay.breakAll('reset');
  await t.notThrowsAsync(device.close());
});

test('an outage that outlasts the hold fails as a lost connection', async (t) => {
  const route = await roughRoute(t, 'tcp', { peerTimeout: 0.5, resumeTimeout: 2 });
  const { device } = await writerOn(route);
  route.relay.blackOut();
  await t.throwsAsync(device.close(), { ...LOST, message: /does not answer/ });
});

test('a link that lets only small packets through is given up', async (t) => {
  const route = await roughRoute(t, 'tcp', { peerTimeout: 0.3, resumeTimeout: 2 });
  const { device } = await writerOn(route);
  // Each resumption gets as far as the server's first frame.
  route.relay.plan = () => ({ kind: 'stall', down: 'A0\nA0\n'.length + FRAME_HEAD_BYTES });
  route.relay.breakAll('reset');
  await t.throwsAsync(device.close(), { ...LOST, message: /new connections carried nothing either/ });
});

for (const way of ['directly', 'behind a proxy']) {
  test(`a server that was killed is given up, ${way}`, async (t) => {
    const server = await serve(t);
    const port = way === 'directly' ? server.port('tcp') : (await roughRelay(t, server.port('tcp'))).port;
    const { device } = await writerOn({ options: { server: `tcp://127.0.0.1:${port}`, token: server.token } });
    await server.stop('SIGKILL');
    await t.throwsAsync(device.close(), LOST);
  });
}

test.serial('a server that was restarted says that it does not know the session', async (t) => {
  const first = await serve(t);
  const { device } = await writerOn({ options: { server: first.urls.tcp, token: first.token } });
  await first.stop('SIGKILL');
  await serveInProcess(t, { data: first.data, tcp: String(first.port('tcp')) });
  await t.throwsAsync(device.close(), { ...LOST, message: /no longer holds the session/ });
});

test.serial('a server that is stopped says so, and is not called again', async (t) => {
  const route = await roughRoute(t, 'tcp');
  const { device, notices } = await writerOn(route);
  await route.server.stop();
  await t.throwsAsync(device.close(), LOST);
  t.deepEqual(notices, []);
  t.is(route.relay.passages.length, 1);
});

for (const command of ['tar', 'run -q tar']) {
  testWith('tar')(`"${command}" waits out an outage that starts between two tapes`, async (t) => {
    const { relay, env, data, log } = await roughRoute(t, 'tcp', { peerTimeout: 0.5 });
    const changer = await openChanger('/dev/nrmt0', { dataFolder: data });
    for (const name of ['a', 'b']) await changer.create(name, { capacity: 200_000 });
    await changer.load(['a', 'b']);
    const go = `${tempFolder()}/go`;
    const change = shellScript(
      `timeout 60 sh -c 'until [ -e ${go} ]; do sleep 0.1; done' && tapewire mt --data ${data} -f /dev/nrmt0 offline`,
    );
    const words = [...command.split(' '), '-cM', '-F', change, '-f', DRIVE, '.'];
    const job = start(TAPEWIRE, words, { env, cwd: plainTree(1) });
    await until(() => log.of('close').length === 1);
    await sleep(500);
    const endOutage = relay.blackOut();
    await run('touch', [go]);
    await job.waitFor(/was lost/);
    endOutage();
    const { status, stderr } = await job.done;
    t.is(status, 0, stderr);
    t.regex(stderr, LOSS_AND_RETURN);
  });
}

test.serial('an onNotice that throws does not end the transfer', async (t) => {
  const route = await roughRoute(t, 'tcp');
  const onNotice = () => {
    throw new Error('the log is full');
  };
  const { device } = await writerOn(route, { onNotice });
  route.relay.breakAll('reset');
  await t.notThrowsAsync(device.close());
});

test.serial('a signal ends the wait for a link at once', async (t) => {
  const route = await roughRoute(t, 'tcp');
  const interrupt = new AbortController();
  const { device, notices } = await writerOn(route, { signal: interrupt.signal });
  const endOutage = route.relay.blackOut();
  const writing = device.write(RECORD);
  await until(() => notices.length === 1 && route.relay.passages.length === 2);
  endOutage();
  interrupt.abort();
  await t.throwsAsync(writing, { code: 'ABORT_ERR' });
  await until(() => route.log.of('close').length === 1);
  await openAndClose(DRIVE, route.options);
});

for (const transport of ['tcp', 'ws', 'ssh']) {
  test.serial(`the fault breakAfterBytes breaks only the link, over ${transport}`, async (t) => {
    const server = await startTestServer({ faults: { breakAfterBytes: 50_000 } });
    t.teardown(() => server.stop());
    const notices = [];
    const options = { ...server.credentials, cwd: plainTree(1), onNotice: (text) => notices.push(text) };
    await createArchive(server.address('/dev/rmt0', transport), ['.'], options);
    await compareArchive(server.address('/dev/rmt0', transport), options);
    t.is(notices.length, 4);
  });
}
