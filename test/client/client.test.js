import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { parseRshArguments } from '../../dist/cli/rsh-arguments.js';
import { parseAddress } from '../../dist/client/address.js';
import { testWith } from '../support/needs.js';
import { LOCAL_SHELL, RMT, RSH, run, succeed, tempFolder } from '../support/programs.js';
import { freePort, realSshd, serve, writeKeyPair } from '../support/servers.js';

function script(body) {
  const path = join(tempFolder(), 'script');
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}

test('addresses', (t) => {
  const plain = (text) => JSON.parse(JSON.stringify(parseAddress(text)));
  for (const path of ['a.tar', './a:b', '/x/y:z', ':odd']) t.deepEqual(plain(path), { path });
  t.deepEqual(plain('me@vault:/a@b:c'), { remote: { user: 'me', host: 'vault' }, path: '/a@b:c' });
  t.deepEqual(plain('vault:a@b'), { remote: { host: 'vault' }, path: 'a@b' });
  t.deepEqual(plain('me@[::1]:x'), { remote: { user: 'me', host: '::1' }, path: 'x' });
  t.deepEqual(plain('TCP://[::1]:1/a%20b#?'), { remote: { scheme: 'tcp', host: '::1', port: 1 }, path: '/a b#?' });
  t.deepEqual(plain('ssh://me@h/~/a'), { remote: { scheme: 'ssh', user: 'me', host: 'h' }, path: 'a' });
  for (const text of [
    '',
    'h:',
    '-oProxyCommand=x:y',
    'ftp://h/x',
    'tcp://h:99999/x',
    'tcp://h:1',
    'tcp://secret@h/x',
  ]) {
    t.false(t.throws(() => parseAddress(text), { code: 'ERR_USAGE' }).message.includes('secret'));
  }
});

test("tapewire-rsh takes every stock client's argument order", (t) => {
  for (const line of ['h -l me /etc/rmt', '-l me h /etc/rmt', 'me@h /etc/rmt']) {
    t.deepEqual(parseRshArguments(line.split(' ')), { remote: { user: 'me', host: 'h' }, command: '/etc/rmt' });
  }
});

for (const server of ['rmt-tar', 'rmt-dump', RMT]) {
  testWith(server)(`our client writes, seeks and reads against ${server.split('/').at(-1)}`, async (t) => {
    const path = join(tempFolder(), 'f');
    const device = await openDevice(`host:${path}`, {
      access: 'read-write',
      create: true,
      sshCommand: LOCAL_SHELL,
      rmtCommand: server,
    });
    await device.write(Buffer.from('0123456789'));
    for (const [offset, whence, expected] of [
      [1, 'start', 1],
      [2, 'start', 2],
      [1, 'current', 4],
      [-2, 'end', 8],
      [-9, 'current', 0],
    ]) {
      t.is(await device.seek(offset, whence), expected);
      t.is(String(await device.read(1)), String(expected));
    }
    t.is(await device.seek(2 ** 33), 2 ** 33);
    t.is(await device.tell(), 2 ** 33);
    t.is(await device.write(Buffer.alloc(0)), 0);
    await t.throwsAsync(device.status(), { code: 'ENOTTY' });
    t.like(await t.throwsAsync(device.operate('rewind')), {
      code: 'ENOTTY',
      operation: 'rewind',
      address: `host:${path}`,
    });
    await device.close();
    t.is(readFileSync(path, 'utf8'), '0123456789');
  });
}

testWith('rmt-dump')("a name that dump's rmt would cut short is not sent", async (t) => {
  const options = { access: 'write', sshCommand: LOCAL_SHELL, rmtCommand: 'rmt-dump' };
  await t.throwsAsync(openDevice(`host:${tempFolder()}/${'x'.repeat(62)}`, options), { code: 'ENAMETOOLONG' });
});

test.serial('an operation number is never guessed', async (t) => {
  const log = join(tempFolder(), 'log');
  const bsdServer = script(
    `while read a && read b; do echo "$a" >>${log}; case $a in O/dev/null*|I-1) printf 'E20\\nno\\n';; *) echo A0;; esac; done`,
  );
  const operations = async (dialect, ...names) => {
    writeFileSync(log, '');
    const stop = new AbortController();
    const device = await openDevice('host:/dev/nsa0', { sshCommand: bsdServer, dialect, signal: stop.signal });
    const results = await Promise.allSettled(names.map((name) => device.operate(name)));
    stop.abort();
    return [readFileSync(log, 'utf8').match(/^I\d+/gm), results.map(({ reason }) => reason?.code)];
  };
  t.deepEqual(await operations(undefined, 'fsf', 'rewind', 'eod'), [['I1'], [undefined, 'ERR_DIALECT', 'ERR_DIALECT']]);
  t.deepEqual((await operations('freebsd', 'rewind', 'eod'))[0], ['I5', 'I13']);
});

testWith('ssh', 'sshd')('each way of failing to connect has its own message', async (t) => {
  const [server, sshd] = [await serve(t), await realSshd(t)];
  const stranger = join(tempFolder(), 'id');
  writeKeyPair(stranger);
  const cases = [
    [{ TAPEWIRE_SSH: '/no/such/ssh -v' }, /no ssh program/],
    [
      {
        TAPEWIRE_SSH: readFileSync(sshd.ssh, 'utf8')
          .match(/ssh \$SSH_FLAGS.*(?= "\$@")/)[0]
          .replace(/-i \S+/, `-i ${stranger}`),
      },
      /refused the login/,
    ],
    [
      { TAPEWIRE_SSH: script('echo "sh: not found" >&2; exit 127') },
      /no rmt program .*tried tapewire-rmt, \/etc\/rmt, \/usr\/sbin\/rmt/,
    ],
    [{ TAPEWIRE_SSH: sshd.ssh, TAPEWIRE_RMT: '/no/rmt' }, /no rmt program .*tried \/no\/rmt/],
    [
      { TAPEWIRE_SSH: script(`printf '\\nAuthorized use \\033[1monly\\n'; exec '${RMT}'`) },
      /printed "Authorized use \\033\[1monly"/,
    ],
    [server.env('tcp'), /no such device; this server has \/dev\/rmt0/],
    [{ ...server.env('tcp'), TAPEWIRE_TOKEN: 'guess' }, /wrong token/],
    [{ ...server.env('ws'), TAPEWIRE_TOKEN: 'guess' }, /wrong token/],
    [{ TAPEWIRE_SERVER: server.urls.tcp }, /needs a token/],
    [{ TAPEWIRE_SERVER: `tcp://127.0.0.1:${await freePort()}` }, /connection refused/],
    [{ TAPEWIRE_SERVER: `tcp://127.0.0.1:${server.port('ssh')}` }, /said "SSH-2.0.*not rmt/],
  ];
  for (const [env, message] of cases) {
    const { stdout, stderr } = await run(RSH, ['localhost', '/etc/rmt'], { env, input: 'O/dev/rmt5\n0\n' });
    t.regex(stderr, message);
    t.regex(stderr, /^tapewire-rsh: .*\n$/);
    t.regex(stdout, /^E\d+\n/);
  }
});

testWith('ssh-keygen', 'sshd')('the built-in ssh client trusts only known hosts', async (t) => {
  const [server, sshd] = [await serve(t), await realSshd(t)];
  const knownHosts = join(tempFolder(), 'known_hosts');
  const host = `[127.0.0.1]:${server.port('ssh')}`;
  const open = (privateKey = server.privateKey) =>
    openDevice(`${server.urls.ssh}/dev/rmt0`, { ssh: { privateKey, knownHosts } });
  const refusals = [
    ['', /is unknown/],
    [`127.0.0.1 ${server.hostKey}`, /is unknown/],
    [`*,!${host} ${server.hostKey}`, /is unknown/],
    [`${host} ${sshd.hostKey}`, /has changed/],
    [`${host} ${server.hostKey}\n@revoked * ${server.hostKey}`, /is revoked/],
  ];
  for (const [text, message] of refusals) {
    writeFileSync(knownHosts, text);
    await t.throwsAsync(open(), { code: 'ERR_HOST_KEY', message });
  }
  writeFileSync(knownHosts, `other,${host} ${server.hostKey}\n`);
  await (await open()).close();
  await succeed('ssh-keygen', ['-H', '-f', knownHosts]);
  t.regex(readFileSync(knownHosts, 'utf8'), /^\|1\|/);
  await (await open()).close();
  await t.throwsAsync(open(sshd.privateKey), { code: 'ERR_LOGIN_REFUSED' });

  const ssh = { privateKey: sshd.privateKey, hostKey: sshd.hostKey };
  const address = `ssh://127.0.0.1:${sshd.port}${knownHosts}`;
  const device = await openDevice(address, { ssh });
  t.is(String(await device.read(3)), '|1|');
  await device.close();
  await t.throwsAsync(openDevice(address, { ssh, rmtCommand: '/no/rmt' }), { code: 'ERR_NO_RMT' });
});
