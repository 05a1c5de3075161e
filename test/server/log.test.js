import test from 'ava';
import { openDevice } from 'tapewire';
import { succeed, TAPEWIRE, tempFile } from '../support/programs.js';
import { serve } from '../support/servers.js';
import { userEntry } from '../support/users.js';
import { rawTcp } from '../support/wire.js';

const serveWith = (t, settings) => serve(t, ['--config', tempFile('server.toml', settings)]);

test.serial('a refusal is logged with its user, peer and device', async (t) => {
  const server = await serveWith(t, userEntry('rob', 'read'));
  await t.throwsAsync(openDevice(`${server.urls.tcp}/dev/rmt0`, { token: 'rob', access: 'write' }));
  const { stderr } = await server.stop();
  t.regex(stderr, /warn refused user=rob peer=127.0.0.1 via=tcp device=\/dev\/rmt0 code=EACCES/);
});

test.serial('a JSON log has a line for each open and close', async (t) => {
  const server = await serveWith(t, 'log = "json"');
  await succeed(TAPEWIRE, ['dd', 'of=h:/dev/rmt0'], { input: 'abc', env: server.env() });
  const { stderr } = await server.stop();
  t.like(stderr.trim().split('\n').map(JSON.parse), [
    { message: 'open', user: 'token', device: '/dev/rmt0' },
    { message: 'close', written: 3, ending: 'closed' },
  ]);
});

test.serial('a name cannot forge a log line', async (t) => {
  const server = await serve(t, ['--no-auth']);
  const client = rawTcp(server.port('tcp'));
  await client.ask('O/x\r\x1b[2J" user=root\n0\n');
  await client.end();
  const { stderr } = await server.stop();
  t.true(stderr.includes('device="/x\\r\\033[2J\\" user=root"'));
});
