// What the server does for a session whose client is away, and for everyone else meanwhile.
import test from 'ava';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger, openDevice } from 'tapewire';
import { startServer } from 'tapewire/server';
import { openAndClose } from '../../support/devices.js';
import { tempFolder } from '../../support/folders.js';
import { testWith } from '../../support/needs.js';
import { succeed } from '../../support/programs.js';
import { keptLog } from '../../support/rough-link/routes.js';
import { bareSession, frame, plainBlock, SESSION_FLAGS } from '../../support/rough-link/session-wire.js';
import { until } from '../../support/until.js';
import { rawTcp } from '../../support/wire.js';

const USERS = [
  { name: 'ann', token: 'ann-token', right: 'write' },
  { name: 'bob', token: 'bob-token', right: 'write' },
];
const ONE_RECORD = '04000000' + '61626364' + '04000000';
const FILEMARK = '00000000';
const HELD = { code: 'EBUSY', message: /held until \d\d:\d\d:\d\d UTC for ann at 127\.0\.0\.1/ };

const using = (changer, use) => use(changer).finally(() => changer.close());

async function site(t, changes = {}) {
  const log = keptLog();
  const files = tempFolder();
  const listeners = { tcp: '127.0.0.1:0', http: '127.0.0.1:0' };
  const options = {
    data: tempFolder(),
    ...listeners,
    token: 'all',
    drives: 2,
    files: [files],
    users: USERS,
    ...changes,
  };
  const server = await startServer({ ...options, logger: log });
  t.teardown(() => server.close());
  const port = () => Number(new URL(server.urls.tcp).port);
  const image = join(server.data, 'tapes/tape0.tap');
  const logs = (message, count = 1) => until(() => log.of(message).length >= count);
  const begin = async (requests, token = 'ann-token') => {
    const opens = log.of('open').length;
    const session = await bareSession({ port }, token, requests);
    await logs('open', opens + 1);
    return session;
  };
  const killed = async (...given) => {
    const session = await begin(...given);
    const losses = log.of('link lost').length;
    session.die();
    await logs('link lost', losses + 1);
    return session;
  };
  const writing = async () => {
    const session = await begin('O/dev/rmt0\n1\nW4\nabcd');
    await until(() => statSync(image).size > 0);
    return session;
  };
  return {
    server,
    log,
    logs,
    files,
    port,
    killed,
    writing,
    async held() {
      const session = await writing();
      session.die();
      await logs('link lost');
      return session;
    },
    tape: () => readFileSync(image, 'hex'),
    open: (name, user, access) => openAndClose(server.urls.tcp + name, { token: `${user}-token`, access }),
    reload: (next) => server.reload({ ...options, ...next }),
    async get(path) {
      const response = await fetch(server.urls.ws.replace('ws', 'http') + path, {
        headers: { Authorization: 'Bearer all' },
      });
      return response.text();
    },
  };
}

test('a held tape gets no filemark until the hold runs out, and is then closed as after a lost connection', async (t) => {
  const { held, tape, log, logs } = await site(t, { resumeTimeout: 2 });
  const session = await held();
  t.is(tape(), ONE_RECORD);
  await logs('close');
  t.is(tape(), ONE_RECORD + FILEMARK);
  t.like(log.of('given up'), [{ device: '/dev/rmt0', reason: 'the client did not come back in time' }]);
  t.like(log.of('close'), [{ ending: 'connection lost', written: 4 }]);
  t.like((await session.claim()).answer, { errno: 2 });
});

test('the log, the status and the metrics show a hold and its end, and never the secret', async (t) => {
  const { held, get, log, logs } = await site(t);
  const session = await held();
  const [{ 'held-until': heldUntil }] = log.of('link lost');
  t.is(Math.round((Date.parse(heldUntil) - Date.now()) / 60_000), 10);
  const status = await get('/api/status');
  t.like(JSON.parse(status).transfers, [{ user: 'ann', heldUntil }]);
  t.regex(await get('/metrics'), /^tapewire_links_lost_total 1$.*^tapewire_held_sessions 1$/ms);
  (await session.claim()).wire.send(frame('D'));
  await logs('resumed');
  t.is(JSON.parse(await get('/api/status')).transfers[0].heldUntil, undefined);
  t.regex(await get('/metrics'), /^tapewire_resumptions_total 1$.*^tapewire_held_sessions 0$/ms);
  t.false((status + JSON.stringify(log.lines)).includes(session.secret));
});

test('neither a wrong secret nor another user resumes a session, or harms it', async (t) => {
  const { held } = await site(t);
  const session = await held();
  t.like((await session.claim({ secret: '0'.repeat(64) })).answer, { errno: 2 });
  t.like((await session.claim({ token: 'bob-token' })).answer, { errno: 2 });
  t.deepEqual((await session.claim()).answer, { ok: 0 });
});

test('a first connection that comes back to life can do nothing, and nor can a claim that comes late', async (t) => {
  const { writing, tape, logs, log } = await site(t);
  const session = await writing();
  const { wire } = await session.claim({ attempt: 2 });
  session.first.send(Buffer.concat([frame('D', plainBlock('W4\nlate'), session.sent), frame('G')]));
  await session.first.closed;
  t.like((await session.claim({ attempt: 1 })).answer, { errno: 2 });
  wire.send(frame('D', plainBlock('C\n'), session.sent));
  await logs('close');
  t.like(log.of('close'), [{ ending: 'closed' }]);
  t.is(tape(), ONE_RECORD + FILEMARK);
});

test('a further connection carries requests beside the first, in the order of their positions', async (t) => {
  const { writing, tape, logs, log } = await site(t);
  const session = await writing();
  const { wire, answer } = await session.claim({ join: true });
  t.deepEqual(answer, { ok: 0 });
  const write = plainBlock('W4\nabcd');
  wire.send(frame('D', plainBlock('C\n'), session.sent + write.length));
  session.first.send(frame('D', write, session.sent));
  await logs('close');
  t.is(tape(), ONE_RECORD + ONE_RECORD + FILEMARK);
  t.deepEqual(log.of('link lost'), []);
});

test('a further connection is refused to another user, to a held session, and past 16', async (t) => {
  const { writing, logs } = await site(t);
  const session = await writing();
  t.like((await session.claim({ join: true, token: 'bob-token' })).answer, { errno: 2 });
  const claims = [];
  for (let attempt = 1; attempt <= 16; attempt++) claims.push(await session.claim({ join: true, attempt }));
  t.deepEqual(
    claims.map(({ answer }) => answer.errno),
    [...Array(15).fill(undefined), 16],
  );
  session.die();
  await logs('link lost');
  t.like((await session.claim({ join: true, attempt: 17 })).answer, { errno: 16 });
});

test('further connections leave half of max-connections to other clients', async (t) => {
  const { writing } = await site(t, { maxConnections: 4 });
  const session = await writing();
  t.deepEqual((await session.claim({ join: true })).answer, { ok: 0 });
  t.like((await session.claim({ join: true, attempt: 2 })).answer, { errno: 16 });
});

test('others are told who holds a drive and until when, also a stock client and a local one', async (t) => {
  const { held, open, port, server, tape } = await site(t);
  await held();
  await t.throwsAsync(open('/dev/nrmt0', 'bob'), HELD);
  await t.throwsAsync(openDevice('/dev/rmt0', { dataFolder: server.data }), HELD);
  await using(await openChanger(`${server.urls.tcp}/dev/rmt0`, { token: 'bob-token' }), (changer) =>
    t.throwsAsync(changer.unload(), HELD),
  );
  const stock = rawTcp(port());
  await stock.ask('Tbob-token\n');
  t.regex((await stock.ask('O/dev/rmt0\n0\n')).message, HELD.message);
  t.is(tape(), ONE_RECORD);
});

test("the same user's open for writing ends the hold, and neither a look nor another drive does", async (t) => {
  const { held, open, tape } = await site(t);
  const session = await held();
  await open('/dev/rmt1', 'ann', 'write');
  await t.throwsAsync(open('/dev/nrmt0', 'ann'), HELD);
  t.is(tape(), ONE_RECORD);
  await open('/dev/nrmt0', 'ann', 'write');
  t.is(tape(), ONE_RECORD + FILEMARK);
  t.regex((await session.claim()).answer.message, /no longer holds the session/);
});

for (const [change, make] of [
  ['an unload', (changer) => changer.unload()],
  ['protecting the tape', (changer) => changer.protect('tape0')],
]) {
  test(`${change} by the same user is refused, and leaves the hold`, async (t) => {
    const { held, server, tape } = await site(t);
    await held();
    await using(await openChanger(`${server.urls.tcp}/dev/rmt0`, { token: 'ann-token' }), (changer) =>
      t.throwsAsync(make(changer), HELD),
    );
    t.is(tape(), ONE_RECORD);
  });
}

test('a file that is held can be read, and only its own user can write it anew', async (t) => {
  const { killed, open, files, log } = await site(t);
  await killed(`O${files}/a\n65\n`);
  await open(`${files}/a`, 'ann');
  await t.throwsAsync(open(`${files}/./a`, 'bob', 'write'), HELD);
  t.deepEqual(log.of('given up'), []);
  await open(`${files}/a`, 'ann', 'write');
  t.is(log.of('given up').length, 1);
});

testWith('mkfifo')(
  "a killed client's read of a FIFO keeps out the next reader, whose data it would take",
  async (t) => {
    const { killed, files, server } = await site(t);
    await succeed('mkfifo', [`${files}/pipe`]);
    await killed(`O${files}/pipe\n0\nR4\n`);
    await t.throwsAsync(openDevice(`${server.urls.tcp}${files}/pipe`, { token: 'ann-token' }), HELD);
  },
);

for (const [what, ann] of [
  ['right', { right: 'append' }],
  ['drive', { devices: ['/dev/rmt1'] }],
  ['token', { token: 'new-token' }],
]) {
  test(`a ${what} that was withdrawn during a hold stays withdrawn`, async (t) => {
    const { held, reload, logs, tape } = await site(t);
    const session = await held();
    await reload({ users: [{ ...USERS[0], ...ann }] });
    const { answer } = await session.claim({ token: ann.token ?? 'ann-token' });
    t.is(answer.errno, 13);
    t.regex(answer.message, /has been withdrawn/);
    await logs('close');
    t.is(tape(), ONE_RECORD + FILEMARK);
  });
}

test('a session does not resume with a recycle-after that has been made longer', async (t) => {
  const { held, reload } = await site(t);
  const appender = (recycleAfter) => ({ users: [{ ...USERS[0], right: 'append', recycleAfter }] });
  await reload(appender('1 day'));
  const session = await held();
  await reload(appender('2 days'));
  t.regex((await session.claim()).answer.message, /has been withdrawn/);
});

test('a reload that takes nothing away lets a session resume', async (t) => {
  const { held, reload } = await site(t);
  const session = await held();
  await reload({ drives: 3, users: USERS.toReversed() });
  t.deepEqual((await session.claim()).answer, { ok: 0 });
});

test('when too many are held, the user who has the most loses the oldest', async (t) => {
  const { killed, files, log } = await site(t, { maxConnections: 3 });
  await killed(`O${files}/bob\n65\n`, 'bob-token');
  for (const name of ['1', '2', '3', '4']) await killed(`O${files}/${name}\n65\n`);
  t.deepEqual(
    log.of('given up').map(({ device }) => device),
    [`${files}/1`, `${files}/2`],
  );
});

test('a silent client is shown as held, and loses its drive only when the time is up and someone asks', async (t) => {
  const { writing, open, logs, log, tape } = await site(t, { peerTimeout: 0.3, resumeTimeout: 2 });
  const session = await writing();
  await logs('link lost');
  session.first.send(frame('D'));
  await logs('resumed');
  await logs('link lost', 2);
  await t.throwsAsync(open('/dev/rmt0', 'ann'), HELD);
  await until(() => Date.now() > Date.parse(log.of('link lost')[1]['held-until']) + 200);
  t.is(tape(), ONE_RECORD);
  await open('/dev/rmt0', 'bob');
  t.is(tape(), ONE_RECORD + FILEMARK);
});

test('a server that stops closes what it holds', async (t) => {
  const { held, server, tape, log } = await site(t);
  await held();
  await server.close();
  t.is(tape(), ONE_RECORD + FILEMARK);
  t.like(log.of('close'), [{ ending: 'server stopped' }]);
});

for (const [situation, options, flags] of [
  ['a client of an earlier release', {}, 'O_RDONLY|O_RDONLY'],
  ['a server with a resume-timeout of 0', { resumeTimeout: 0 }, SESSION_FLAGS],
]) {
  test(`with ${situation} there are no frames and no hold`, async (t) => {
    const { port, logs, tape } = await site(t, options);
    const wire = rawTcp(port());
    await wire.ask('Tann-token\n');
    t.notRegex((await wire.ask(`O/dev/null/tapewire/1\n0 ${flags}\n`)).message, /session=/);
    await wire.ask('O/dev/rmt0\n1\n');
    t.deepEqual(await wire.ask('w4\nabcd'), { ok: 4 });
    wire.socket.resetAndDestroy();
    await logs('close');
    t.is(tape(), ONE_RECORD + FILEMARK);
  });
}

test('a resumeTimeout that is no time is refused', async (t) => {
  await t.throwsAsync(startServer({ data: tempFolder(), resumeTimeout: -1 }), { message: /takes 0 to 86400 seconds/ });
});
