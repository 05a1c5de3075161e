// A Tapewire server names its wire version in the greeting, which answers the client's first request.
import test from 'ava';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { GREETING } from '../../dist/protocol/extensions.js';
import { openAndClose } from '../support/devices.js';
import { tapewireWith } from '../support/programs.js';

/** A server that agrees to everything else, and notes the requests that name its drive. */
async function serverGreeting(t, greeting) {
  const opens = [];
  const server = createServer((socket) => {
    socket.on('error', () => socket.destroy());
    socket.setEncoding('utf8').on('data', (request) => {
      if (request.includes('/dev/rmt0')) opens.push(request);
      socket.write(request.startsWith('O/dev/null/tapewire/') ? `E7420\n${greeting}\n` : 'A0\n');
    });
  });
  t.teardown(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { address: `tcp://127.0.0.1:${server.address().port}/dev/rmt0`, opens };
}

const OTHER_GREETINGS = {
  'the first release':
    'tapewire 1 chained-write read-ahead promise heartbeat timing no-rewind tape-name notice health changer buffer ' +
    'resume turn',
  'a later revision': `${GREETING}0`,
  'a later protocol': GREETING.replace('tapewire 1', 'tapewire 2'),
};

for (const [version, greeting] of Object.entries(OTHER_GREETINGS)) {
  test(`a server of ${version} is refused before its drive is opened`, async (t) => {
    const { address, opens } = await serverGreeting(t, greeting);
    await t.throwsAsync(openAndClose(address), { code: 'ERR_VERSION', message: /upgrade the older of the two/ });
    t.deepEqual(opens, []);
  });
}

test('words after our own greeting are no other version', async (t) => {
  const { address, opens } = await serverGreeting(t, `${GREETING} more`);
  await openAndClose(address);
  t.is(opens.length, 1);
});

test('a command says in one line to upgrade', async (t) => {
  const { address } = await serverGreeting(t, OTHER_GREETINGS['the first release']);
  const { status, stderr } = await tapewireWith({}).attempt(`tar -tf ${address}`);
  t.is(status, 2);
  t.regex(stderr, /^.*the server has another version of Tapewire; upgrade the older of the two\n$/);
});
