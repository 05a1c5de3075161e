import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Long enough that requests which do not wait for each other travel together, even on a busy machine. */
const ONE_WAY_MS = 100;

/**
 * A relay to a port on loopback that counts connections and round trips. A request that is sent after an answer has
 * arrived is one round trip further than the request that the answer was to.
 */
export async function tripRelay(t, serverPort) {
  const relay = { connections: 0, roundTrips: 0 };
  const later = (action) => setTimeout(action, ONE_WAY_MS);
  const listener = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const server = connect({ port: serverPort, host: '127.0.0.1', noDelay: true, allowHalfOpen: true });
    let asked = 0;
    let answered = 0;
    relay.connections++;
    client.on('data', (bytes) => {
      const trip = answered + 1;
      // The last thing that a client sends is its goodbye, and nothing waits for the answer.
      relay.roundTrips = answered;
      later(() => {
        asked = trip;
        server.write(bytes);
      });
    });
    server.on('data', (bytes) => {
      const trip = asked;
      later(() => {
        answered = trip;
        client.write(bytes);
      });
    });
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      from.on('error', () => to.destroy()).on('end', () => later(() => to.end()));
    }
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => listener.close());
  relay.port = listener.address().port;
  return relay;
}
