import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** One connection through the relay, and the ways to break it. */
class Passage {
  bytes = { up: 0, down: 0 };
  isBroken = false;
  /** What has come since it was broken, and has not been passed on. */
  heldBack = { up: [], down: [] };

  constructor(client, server, plan, onBreak) {
    this.ends = { up: [client, server], down: [server, client] };
    this.sockets = { client, server };
    this.plan = plan;
    this.onBreak = onBreak;
    for (const way of ['up', 'down']) this.carry(way);
  }

  /** `stall` passes nothing more. The others end one side or both, and leave the rest stalled. */
  break(kind) {
    if (this.isBroken) return;
    this.isBroken = true;
    const { client, server } = this.sockets;
    // A reset that follows at once can take with it what the peer has not yet read.
    const reset = (socket) => setTimeout(() => socket.destroyed || socket.resetAndDestroy(), 2);
    if (kind === 'reset' || kind === 'reset-client') reset(client);
    if (kind === 'reset' || kind === 'reset-server') reset(server);
    if (kind === 'close' || kind === 'half-close-client') client.end();
    if (kind === 'close' || kind === 'half-close-server') server.end();
    this.onBreak(kind);
  }

  /** Brings a broken connection back to life, with all that it had swallowed. */
  revive() {
    this.plan = {};
    this.isBroken = false;
    for (const [way, [from, to]] of Object.entries(this.ends)) {
      for (const chunk of this.heldBack[way].splice(0)) if (to.writable) to.write(chunk);
      from.resume();
      if (from.readableEnded || from.destroyed) to.end();
    }
  }

  destroy() {
    for (const socket of Object.values(this.sockets)) socket.destroy();
  }

  carry(way) {
    const [from, to] = this.ends[way];
    from.on('data', (chunk) => {
      if (!this.isBroken) return this.pass(way, chunk);
      this.heldBack[way].push(chunk);
      from.pause();
    });
    to.on('drain', () => from.resume());
    from.on('end', () => this.isBroken || to.end());
    from.on('error', () => this.isBroken || to.destroy());
  }

  pass(way, chunk) {
    const [from, to] = this.ends[way];
    const { bytes, plan } = this;
    const room = Math.min((plan[way] ?? Infinity) - bytes[way], (plan.total ?? Infinity) - bytes.up - bytes.down);
    const passed = chunk.subarray(0, Math.min(room, chunk.length));
    bytes[way] += passed.length;
    if (to.writable && !to.write(passed)) from.pause();
    if (passed.length === chunk.length) return;
    this.heldBack[way].push(chunk.subarray(passed.length));
    this.break(plan.kind);
  }
}

/**
 * A relay to a port on loopback that breaks its connections. `relay.plan()` is asked for each new one, and gives a
 * `kind` of break and the bytes after which it strikes: `up`, `down` or in `total`.
 */
export async function roughRelay(t, serverPort) {
  const options = { allowHalfOpen: true, noDelay: true };
  const relay = { passages: [], breaks: [], plan: () => ({}) };
  const listener = createServer(options, (client) => {
    const server = connect({ ...options, port: serverPort, host: '127.0.0.1' });
    relay.passages.push(new Passage(client, server, relay.plan(), (kind) => relay.breaks.push(kind)));
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  relay.port = listener.address().port;
  relay.breakAll = (kind) => relay.passages.forEach((passage) => passage.break(kind));
  /** Breaks every connection, and lets no new one get a byte through. Returns the function that ends the outage. */
  relay.blackOut = (kind = 'reset') => {
    const { plan } = relay;
    relay.plan = () => ({ kind: 'stall', total: 0 });
    relay.breakAll(kind);
    return () => {
      relay.plan = plan;
      // A real network would deliver them again, or tell the client to give up.
      for (const passage of relay.passages) if (passage.plan.total === 0) passage.destroy();
    };
  };
  relay.close = () => {
    listener.close();
    for (const passage of relay.passages) passage.destroy();
  };
  t.teardown(relay.close);
  return relay;
}
