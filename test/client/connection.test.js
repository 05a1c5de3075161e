// What the client makes of a server's first answer over TCP. The errno decides, and never the message.
import test from 'ava';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { openDevice } from 'tapewire';
import '../support/folders.js';

/** Returns the address of a server that calls `answer` for each piece of input. */
async function scriptedServer(t, answer) {
  const server = createServer((socket) => {
    socket.on('error', () => socket.destroy());
    socket.on('data', (request) => answer(socket, String(request)));
  });
  t.teardown(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `tcp://127.0.0.1:${server.address().port}/dev/rmt0`;
}

for (const [login, options] of [
  ['without a token', {}],
  ['with a token', { token: 'guess' }],
]) {
  test(`EACCES and a hang-up are a refused login in any words, ${login}`, async (t) => {
    const address = await scriptedServer(t, (socket) => socket.end('E13\nno entry\n'));
    await t.throwsAsync(openDevice(address, options), { code: 'ERR_TOKEN' });
  });

  test(`EBUSY is passed on, even if it speaks of a token, ${login}`, async (t) => {
    const address = await scriptedServer(t, (socket) => socket.end('E16\ntoo many wrong tokens\n'));
    await t.throwsAsync(openDevice(address, options), { code: 'EBUSY', message: /too many wrong tokens/ });
  });
}

test('a stock server that refuses every name but its drive is not taken to want a token', async (t) => {
  const allowed = [];
  const address = await scriptedServer(t, (socket, request) => {
    const isAllowed = request.startsWith('O/dev/rmt0\n') || request === 'C\n';
    if (isAllowed) allowed.push(request[0]);
    socket.write(isAllowed ? 'A0\n' : 'E13\nPermission denied\n');
  });
  const device = await openDevice(address);
  await device.close();
  t.deepEqual(allowed, ['O', 'C']);
});
