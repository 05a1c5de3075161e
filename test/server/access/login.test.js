import test from 'ava';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { WebSocket } from 'ws';
import { openAndClose } from '../../support/devices.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { tempFile, tempPath } from '../../support/programs.js';
import { serve, writeKeyPair } from '../../support/servers.js';
import { rawTcp } from '../../support/wire.js';

const limitedKey = writeKeyPair(tempPath('limited'));
const plainKey = writeKeyPair(tempPath('plain'));

const sharedServer = oncePerFile((t) => {
  const keys = `\ufefffrom="10.0.0.1, x",no-pty ${limitedKey.public}\r\n\r\nrestrict ${plainKey.public} me\r\n`;
  return serve(t, ['--authorized-keys', tempFile('keys', keys)]);
});

function gaveNothingAway(t, server) {
  t.is(statSync(server.image()).size, 0);
  t.false(server.output().includes(server.token));
}

test.serial('only its owner can read the token file', async (t) => {
  const { tokenFile } = await sharedServer();
  t.is(statSync(tokenFile).mode & 0o777, 0o600);
});

const TCP_LOGINS = {
  'no token': () => '',
  'a wrong token': () => 'Twrong\n',
  'an empty token': () => 'T\n',
  'the token and one more letter': (token) => `T${token}x\n`,
};

for (const [attempt, loginFor] of Object.entries(TCP_LOGINS)) {
  test.serial(`nothing is opened over TCP with ${attempt}`, async (t) => {
    const server = await sharedServer();
    const client = rawTcp(server.port('tcp'));
    t.like(await client.ask(`${loginFor(server.token)}O/dev/rmt0\n1\nW1\nx`), { errno: 13 });
    await client.closed;
    gaveNothingAway(t, server);
  });
}

const WEBSOCKET_LOGINS = {
  'no token': () => ({}),
  'a wrong token': () => ({ headers: { Authorization: 'Bearer no' } }),
  'the token, from another origin': (token) => ({
    headers: { Authorization: `Bearer ${token}` },
    origin: 'http://example.test',
  }),
};

for (const [attempt, optionsFor] of Object.entries(WEBSOCKET_LOGINS)) {
  test.serial(`no WebSocket is opened with ${attempt}`, async (t) => {
    const server = await sharedServer();
    const [error] = await once(new WebSocket(server.urls.ws, optionsFor(server.token)), 'error');
    t.regex(error.message, /40[13]/);
    gaveNothingAway(t, server);
  });
}

function logIn({ urls, hostKey }, key) {
  return openAndClose(`${urls.ssh}/dev/rmt0`, { ssh: { privateKey: key.private, hostKey } });
}

test.serial('a key with an option that is not enforced is disabled, with a warning', async (t) => {
  const server = await sharedServer();
  await t.throwsAsync(logIn(server, limitedKey), { code: 'ERR_LOGIN_REFUSED' });
  t.regex(server.output(), /warn key disabled .*line=1 .*option \\"from\\"/);
});

test.serial('a key with the option restrict logs in', async (t) => {
  await t.notThrowsAsync(logIn(await sharedServer(), plainKey));
});
