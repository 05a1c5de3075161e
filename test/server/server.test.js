import test from 'ava';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { WebSocket } from 'ws';
import { testWith } from '../support/needs.js';
import { RMT, run, succeed, TAPEWIRE, tempFolder } from '../support/programs.js';
import { serve } from '../support/servers.js';
import { rawProgram, rawTcp } from '../support/wire.js';

const talk = async (input, flags = []) => (await run(RMT, flags, { input })).stdout;

test.serial('a device error is a reply; broken framing is one reply and the end', async (t) => {
  const file = join(tempFolder(), 'f');
  t.regex(
    await talk(`R1\nO${file}\n0\nO${file}\n66\nW2\nabI6\n1\nS\nC\nO${file}\n0\nR9\nV\nv\nI-1\n0\n`),
    /^E9\n.*\nE2\n.*\nA0\nA2\nE25\n.*\nE25\n.*\nA0\nA0\nA2\nabA2\nA1\nA1\n$/,
  );
  t.regex(await talk(`O${file}\n1\nW1\nzGarbage\nC\n`), /^A0\nA1\nE22\n.*\n$/);
  t.regex(await talk(`O${file}\n1\nW9\nshort`), /^A0\nE5\n.*\n$/);
  t.is(readFileSync(file, 'utf8'), 'zb');
});

test.serial('plain files take 64-bit offsets', async (t) => {
  const file = join(tempFolder(), 'f');
  t.is(
    await talk(`O${file}\n66\nL5368709120\n0\nW1\nxL0\n2\nL0\n5368709120\nR5\nL0\n10\n`),
    'A0\nA5368709120\nA1\nA5368709121\nA5368709120\nA1\nxA5368709121\n',
  );
});

test.serial('a mistyped device is never created', async (t) => {
  for (const name of ['/dev/nst97', '/dev/rmt97', '/dev/tapewire-typo', '/dev/../dev/tapewire-typo']) {
    t.regex(await talk(`O${name}\n65 O_WRONLY|O_CREAT\n`), /^E(2|19)\n/);
    t.false(existsSync(name));
  }
});

testWith('mkfifo')('FIFOs pass data, and those that wait hold nobody up', async (t) => {
  const folder = tempFolder();
  const server = await serve(t, ['--no-auth', '--files', folder]);
  const names = [1, 2, 3, 4, 5, 6].map((n) => join(folder, `fifo${n}`));
  await succeed('mkfifo', names);
  const writers = names.map((name) => {
    const client = rawTcp(server.port('tcp'));
    return { client, opened: client.ask(`O${name}\n1\n`) };
  });
  for (const [i, { client, opened }] of writers.entries()) {
    const reader = rawTcp(server.port('tcp'));
    t.deepEqual(await reader.ask(`O${folder}/plain\n66\n`), { ok: 0 });
    await reader.ask(`O${names[i]}\n0\n`);
    await opened;
    await client.ask('W3\nabc');
    t.is((await client.ask('L0\n0\n')).errno, 29);
    await client.end();
    t.is(String((await reader.ask('R10\n')).data), 'abc');
    t.is((await reader.ask('R10\n')).ok, 0);
    await reader.end();
  }
});

test.serial('a dialect and the version 1 hello renumber the operations', async (t) => {
  const { data } = await serve(t);
  const afterMarkAndRewind = /^(A1\n)?A0\nA2\nA2\nA1\nA0\n$/;
  t.regex(
    await talk('O/dev/rmt0\n2\nI0\n2\nsFI5\n1\nsF', ['--data', data, '--dialect', 'freebsd']),
    afterMarkAndRewind,
  );
  t.regex(await talk('I-1\n0\nO/dev/rmt0\n2\nI0\n2\nsFI5\n1\nsF', ['--data', data]), afterMarkAndRewind);
  t.is(await talk('O/dev/rmt0\n0\ni4\n1\nsFi5\n1\nsFi5\n1\nsF', ['--data', data]), 'A0\nA1\nA2\nA1\nA1\nA1\nA0\n');
  t.regex(await talk(`O/${'x'.repeat(300)}\n0\n`, ['--dialect', 'solaris']), /^E78\n/);
});

test.serial('without the token nothing is opened, over TCP or WebSocket', async (t) => {
  const server = await serve(t);
  t.is(statSync(server.tokenFile).mode & 0o777, 0o600);
  for (const opening of ['', 'Twrong\n', 'T\n', `T${server.token}x\n`]) {
    const client = rawTcp(server.port('tcp'));
    t.is((await client.ask(`${opening}O/dev/rmt0\n1\nW1\nx`)).errno, 13);
    await client.closed;
  }
  const attempts = [
    {},
    { headers: { Authorization: 'Bearer no' } },
    { headers: { Authorization: `Bearer ${server.token}` }, origin: 'http://example.test' },
  ];
  for (const options of attempts)
    t.regex((await once(new WebSocket(server.urls.ws, options), 'error'))[0].message, /40[13]/);
  t.is(statSync(server.image()).size, 0);
  t.false(server.output().includes(server.token));
});

test.serial('nothing leads out of an export', async (t) => {
  const root = tempFolder();
  const [shared, data] = [join(root, 'shared'), join(root, 'shared/data')];
  mkdirSync(`${shared}-not`);
  mkdirSync(shared);
  writeFileSync(join(root, 'secret'), 'secret');
  writeFileSync(join(root, 'single'), 'single');
  writeFileSync(join(shared, 'inside'), 'inside');
  for (const [name, target] of Object.entries({ up: root, out: '../secret', dangling: '../made', in: 'inside' }))
    symlinkSync(target, join(shared, name));
  const server = await serve(t, ['--no-auth', '--files', shared, '--device', join(root, 'single')], { data });
  const client = rawTcp(server.port('tcp'));
  const inShared = [
    '../secret',
    'up/secret',
    'up/made',
    'out',
    'dangling',
    'gone/../../made',
    '../shared-not/made',
    'data/token',
    'data/tapes/tape0.tap',
  ];
  for (const name of [
    ...inShared.map((rest) => `${shared}/${rest}`),
    `${root}/secret`,
    `${root}/made`,
    'inside',
    '',
    '/dev/null',
    '/dev/nst0',
  ]) {
    t.is((await client.ask(`O${name}\n578\n`)).errno, 13, name);
  }
  t.is((await client.ask('O/dev/rmt1\n0\n')).errno, 2);
  for (const [name, content] of [
    [`${shared}/in`, 'inside'],
    [`${root}/single`, 'single'],
  ]) {
    await client.ask(`O${name}\n0\n`);
    t.is(String((await client.ask('R99\n')).data), content);
  }
  await client.end();
  t.is(readFileSync(join(root, 'secret'), 'utf8'), 'secret');
  t.false(existsSync(join(root, 'made')));
});

test.serial('a second opener gets EBUSY, in this process or another, unless the first is about to end', async (t) => {
  const server = await serve(t, ['--no-auth']);
  const [first, second, other] = [
    rawTcp(server.port('tcp')),
    rawTcp(server.port('tcp')),
    rawProgram(RMT, ['--data', server.data]),
  ];
  await first.ask('O/dev/nrmt0\n1\n');
  await first.ask('W1\nx');
  const refusals = await Promise.all([second.ask('O/dev/rmt0\n0\n'), other.ask('O/dev/nrmt0\n0\n')]);
  t.deepEqual(
    refusals.map(({ errno }) => errno),
    [16, 16],
  );
  const waiting = other.ask('O/dev/nrmt0\n0\n');
  await first.end();
  t.deepEqual(await waiting, { ok: 0 });
  t.deepEqual(await other.ask('sF'), { ok: 1 });
  await Promise.all([second.end(), other.end()]);
});

test.serial('SIGTERM closes devices cleanly, in the server and in tapewire-rmt', async (t) => {
  const server = await serve(t, ['--no-auth']);
  const client = rawTcp(server.port('tcp'));
  await client.ask('O/dev/nrmt0\n1\n');
  await client.ask('W3\nabc');
  t.is((await server.stop()).status, 0);
  const file = '03000000' + '61626300' + '03000000' + '00000000';
  t.is(readFileSync(server.image(), 'hex'), file);
  const rmt = rawProgram(RMT, ['--data', server.data]);
  await rmt.ask('O/dev/nrmt0\n1\n');
  await rmt.ask('W3\nabc');
  rmt.child.kill();
  await rmt.closed;
  t.is(readFileSync(server.image(), 'hex'), file + file);
});

test.serial('a name cannot forge a log line', async (t) => {
  const server = await serve(t, ['--no-auth']);
  const client = rawTcp(server.port('tcp'));
  await client.ask('O/x\r\x1b[2J" user=root\n0\n');
  await client.end();
  t.true((await server.stop()).stderr.includes('device="/x\\r\\033[2J\\" user=root"'));
});

test.serial('bad flags are named, with no stack trace', async (t) => {
  const { port } = await serve(t);
  const cases = [
    [['--capacity', 'lots'], /--capacity takes a size/],
    [['--drives', '-1'], /--drives takes a whole number/],
    [['--tcp', 'nowhere'], /tcp takes HOST:PORT/],
    [['--files', '/no/such'], /cannot export the folder \/no\/such/],
    [['--dialect', 'vms'], /no dialect "vms"/],
    [['--bogus'], /Unknown argument: bogus/],
    [['--tcp', `127.0.0.1:${port('tcp')}`], /address already in use; choose another/],
  ];
  for (const [flags, message] of cases) {
    const { status, stderr } = await run(TAPEWIRE, ['serve', '--data', tempFolder(), ...flags]);
    t.not(status, 0);
    t.regex(stderr, message);
    t.regex(stderr, /^tapewire: .*\n$/);
  }
});
