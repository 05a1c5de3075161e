import test from 'ava';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { backupSite, siteWithTwoTapes } from '../../support/backup-site.js';
import { withDevice } from '../../support/devices.js';
import { filesOn } from '../../support/images.js';
import { serveInProcess, workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { RSH, start } from '../../support/programs.js';
import { bareSession } from '../../support/rough-link/session-wire.js';
import { injectFaults, serve } from '../../support/servers.js';
import { plainTree } from '../../support/trees.js';
import { until } from '../../support/until.js';
import { askApi, stockSession } from '../../support/web-api.js';

const OPEN = 'O/dev/nrmt0\n1 O_WRONLY\n';
const WRITE = 'W5\nhello';
const TAKE_TURN = 'O/dev/nrmt0\n1 O_WRONLY|O_TURN|O_SOLE\n';

async function endedJobs(server) {
  await until(async () => (await askApi(server, 'status')).jobs.length === 0);
  return (await askApi(server, 'status')).recent;
}

const ENDINGS = {
  'a close': [(wire) => wire.ask('C\n'), 'closed'],
  'the end of its input': [(wire) => wire.socket.end(), 'not closed'],
  'another open': [(wire) => wire.ask('O/dev/nrmt0\n0\n').then(() => wire.ask('C\n')), 'not closed'],
  'a reset': [(wire) => wire.socket.resetAndDestroy(), 'cut off'],
  'half a request': [(wire) => wire.socket.end('W5\nhe'), 'cut off'],
};

for (const [ending, [end, outcome]] of Object.entries(ENDINGS)) {
  test.serial(`a write that ends in ${ending} is listed as ${outcome}`, async (t) => {
    const server = await serveInProcess(t);
    await end(await stockSession(server, OPEN, WRITE));
    t.like(await endedJobs(server), [{ user: 'token', peer: '127.0.0.1', device: '/dev/nrmt0', written: 5, outcome }]);
  });
}

test.serial('a close that fails is listed as failed', async (t) => {
  const server = await serveInProcess(t, { testing: true });
  await injectFaults(server, { failClose: true });
  await stockSession(server, OPEN, WRITE, 'C\n');
  t.like(await endedJobs(server), [{ outcome: 'failed' }]);
});

test.serial('a refused filemark is not made good by the close', async (t) => {
  const server = await serveInProcess(t);
  await stockSession(server, 'O/dev/nrmt0\n0\n', 'I5\n1\n', 'C\n');
  t.like(await endedJobs(server), [{ outcome: 'failed', reason: 'the drive is open for reading only' }]);
});

test.serial('a job that vanishes between two good opens is not good', async (t) => {
  const server = await serveInProcess(t);
  (await stockSession(server, TAKE_TURN, OPEN, WRITE, 'C\n')).socket.end();
  t.like(await endedJobs(server), [{ written: 5, outcome: 'not closed' }]);
});

test.serial('a client that does not come back in time is listed as cut off', async (t) => {
  const server = await serveInProcess(t, { resumeTimeout: 0.05 });
  const session = await bareSession(server, server.token, OPEN + WRITE);
  await until(async () => (await askApi(server, 'status')).jobs[0]?.written === 5);
  session.die();
  t.like(await endedJobs(server), [{ outcome: 'cut off', reason: 'the client did not come back in time' }]);
});

test.serial('a look at the drive is not listed', async (t) => {
  const server = await serveInProcess(t);
  await withDevice(`${server.urls.tcp}/dev/nrmt0`, { token: server.token }, (drive) => drive.status());
  t.deepEqual(await endedJobs(server), []);
});

test.serial('refusals are counted and bounded, and push no transfer out', async (t) => {
  const server = await serveInProcess(t);
  const others = Array.from({ length: 120 }, (_, i) => `O/nowhere/${i}\n1\n`);
  await stockSession(server, OPEN, WRITE, 'C\n', ...others, ...Array(3).fill(`O/${'x'.repeat(1000)}\n1\n`));
  const recent = await endedJobs(server);
  t.is(recent.length, 31);
  t.like(recent, [{ outcome: 'refused', times: 3, device: `/${'x'.repeat(299)}` }, { device: '/nowhere/119' }]);
  t.is(recent.at(-1).outcome, 'closed');
});

test.serial('only the last 100 transfers are kept', async (t) => {
  const server = await serveInProcess(t);
  const reading = ['O/dev/rmt0\n0\n', 'R5\n', 'C\n'];
  await stockSession(server, 'O/dev/rmt0\n1\n', WRITE, 'C\n', ...Array(100).fill(reading).flat());
  t.deepEqual(
    (await endedJobs(server)).map(({ read }) => read),
    Array(100).fill(5),
  );
});

test.serial('a refusal for a busy drive goes away once that client gets in', async (t) => {
  const server = await serveInProcess(t);
  const holder = await openDevice(`${server.urls.tcp}/dev/nrmt0`, { token: server.token });
  const wire = await stockSession(server, OPEN);
  t.like((await askApi(server, 'status')).recent, [{ outcome: 'refused', reason: 'the drive is in use' }]);
  await holder.close();
  for (const request of [OPEN, WRITE, 'C\n']) await wire.ask(request);
  t.deepEqual(
    (await endedJobs(server)).map(({ outcome }) => outcome),
    ['closed'],
  );
});

test.serial('a backup over two tapes is one good entry, with all its bytes', async (t) => {
  const { server, ok } = await siteWithTwoTapes(t);
  await ok('backup');
  const recent = await endedJobs(server);
  const { tapes } = await askApi(server, 'status');
  const written = tapes.flatMap(({ files }) => files).reduce((sum, bytes) => sum + bytes);
  t.is(recent.length, 1);
  t.like(recent[0], { outcome: 'closed', written });
  t.regex(recent[0].backup, /level 0/);
});

test.serial('a backup that finds no second tape is listed as failed', async (t) => {
  const { server, attempt } = await backupSite(t, ['on-tape-change = "false"'], { capacity: 100_000, reserve: 0 });
  t.not((await attempt('backup')).status, 0);
  t.like(await endedJobs(server), [{ outcome: 'failed' }]);
});

test.serial('a backup onto a protected tape is listed as refused', async (t) => {
  const { server, attempt } = await backupSite(t, ['on-tape-change = "false"']);
  await askApi(server, 'protect', { body: { tape: 'tape0' } });
  t.not((await attempt('backup')).status, 0);
  t.like(await endedJobs(server), [{ outcome: 'refused', written: 0 }]);
});

const FAILING_STREAMS = { 'at once': 'exit 1', 'after much output': 'head -c 20000000 /dev/zero; exit 1' };

for (const [when, command] of Object.entries(FAILING_STREAMS)) {
  test.serial(`a backup whose stream fails ${when} is listed as incomplete`, async (t) => {
    const { server, attempt } = await backupSite(t, ['[[streams]]', 'name = "db"', `command = "${command}"`]);
    t.is((await attempt('backup')).status, 2);
    t.like(await endedJobs(server), [{ outcome: 'incomplete', reason: 'the backup lacks 1 archive of 2' }]);
  });
}

const SEAL = 'tapewire seal 3 problems 0';
const REPLAYS = {
  'writes no index': [([archive]) => [archive], { outcome: 'unfinished' }],
  'had a problem with a file': [
    ([archive, index]) => [archive.replace(SEAL, SEAL.replace('0', '1')), index],
    { outcome: 'incomplete', reason: 'the backup had problems with 1 file' },
  ],
};

for (const [flaw, [change, expected]] of Object.entries(REPLAYS)) {
  test.serial(`a backup that closes everything, but ${flaw}, is not good`, async (t) => {
    const { server, ok } = await backupSite(t);
    await ok('backup');
    const files = change(filesOn(server.image()).map((records) => Buffer.concat(records).toString('latin1')));
    const writes = files.flatMap((text) => [Buffer.from(`W${text.length}\n${text}`, 'latin1'), 'I5\n1\n']);
    const asJob = (request) => request.replace(/\n$/, '|O_JOB_12345678\n');
    await stockSession(server, asJob(TAKE_TURN), asJob(OPEN), ...writes, 'C\n', 'C\n');
    t.like(await endedJobs(server), [expected, { outcome: 'closed' }]);
  });
}

test.serial('the list outlasts a killed server, and has the write that was running', async (t) => {
  const first = await serve(t, [], { listeners: ['tcp', 'http'] });
  await stockSession(first, OPEN, WRITE, 'C\n', OPEN, WRITE);
  const path = join(first.data, 'history.json');
  await until(() => existsSync(path) && JSON.parse(readFileSync(path)).length === 2);
  await first.stop('SIGKILL');
  const { recent, tapes } = await askApi(await serveInProcess(t, { data: first.data }), 'status');
  t.like(recent, [{ outcome: 'cut off' }, { outcome: 'closed', written: 5 }]);
  t.like(tapes, [{ writing: false, unfinished: true }]);
});

test.serial('a damaged list does not keep the server from starting', async (t) => {
  const { data, stop } = await serveInProcess(t);
  await stop();
  for (const text of ['[{"user', '[null, {"user": 1}]']) {
    writeFileSync(join(data, 'history.json'), text);
    t.deepEqual(await endedJobs(await serveInProcess(t, { data })), []);
  }
});

testWith('tar')('a tar that is killed is not good, though its relay closes the drive', async (t) => {
  const { server, env } = await workshop(t);
  const words = [`--rsh-command=${RSH}`, '-cf', 'localhost:/dev/nrmt0', '-C', plainTree(1), '.'];
  await start('tar', words, { env }).done;
  await start('tar', ['--checkpoint=5', '--checkpoint-action=exec=kill -9 $PPID', ...words], { env }).done;
  t.like(await endedJobs(server), [{ outcome: 'unfinished' }, { outcome: 'closed' }]);
});
