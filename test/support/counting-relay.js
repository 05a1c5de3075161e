import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A relay to a port on loopback. It counts what the server sends, and hangs up once that passes `cutAfter`. */
export async function countingRelay(t, serverPort) {
  const relay = { bytesToClient: 0, cutAfter: Infinity };
  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ port: serverPort, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      from.on('error', () => to.destroy()).pipe(to);
    }
    server.on('data', (bytes) => {
      relay.bytesToClient += bytes.length;
      if (relay.bytesToClient <= relay.cutAfter) return;
      client.destroy();
      server.destroy();
    });
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => listener.close());
  relay.port = listener.address().port;
  return relay;
}
