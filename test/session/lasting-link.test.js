import test from 'ava';
import { encodeFrame } from '../../dist/protocol/frames.js';
import { LastingLink } from '../../dist/session/lasting/lasting-link.js';
import { seeded } from '../support/random.js';

const NEVER = { beatMs: 1e9, silenceMs: 1e9 };
const MIB = 2 ** 20;
const confirmation = (received) => encodeFrame({ kind: 'data', length: 0, received })[0];

/** One end of a connection. What it sends waits in `outbox` until the test delivers it. */
function carrier() {
  const end = { outbox: Buffer.alloc(0), pause() {}, resume() {}, end() {}, destroy() {} };
  end.start = (receiver) => Object.assign(end, { receiver });
  end.send = (parts) => {
    end.outbox = Buffer.concat([end.outbox, ...parts]);
  };
  return end;
}

function deliver(from, to, count = Infinity) {
  const chunk = from.outbox.subarray(0, Math.min(count, from.outbox.length));
  from.outbox = from.outbox.subarray(chunk.length);
  if (chunk.length > 0) to.receiver.data(chunk);
}

function side() {
  const seen = { sent: [], received: [], failures: [] };
  const link = new LastingLink({ lost() {}, silent() {}, heard() {}, peerLeft() {} }, NEVER);
  link.start({ data: (piece) => seen.received.push(piece), end() {}, broken: (error) => seen.failures.push(error) });
  return { link, ...seen };
}

function connect(client, server) {
  const ends = [carrier(), carrier()];
  server.link.attach(ends[1], 'following');
  client.link.attach(ends[0], 'leading');
  return ends;
}

test('every byte arrives once and in order, however connections come, go and come back to life', (t) => {
  for (let seed = 0; seed < 300; seed++) {
    const random = seeded(seed);
    const client = side();
    const server = side();
    const connections = [connect(client, server)];
    const steps = {
      send() {
        const sender = random.pick([client, server]);
        const parts = [random.bytes(random.below(8)), random.bytes(random.below(random.pick([40, 50_000])))];
        sender.sent.push(...parts);
        sender.link.send(parts);
      },
      sendLent() {
        const record = random.bytes(random.pick([1000, 1500, 40_000]));
        const memory = server.link.lend(record.length);
        memory.set(record);
        server.sent.push(record);
        server.link.send([memory.subarray(0, 10), memory.subarray(10)]);
      },
      deliver: (ends) => deliver(...ends, random.below(random.pick([20, 60_000]))),
      breakOff: ([end]) => end.receiver.broken(new Error('reset')),
      reconnect: () => connections.push(connect(client, server)),
    };
    for (let step = 0; step < 80; step++) {
      const ends = random.below(4) === 0 ? random.pick(connections) : connections.at(-1);
      const name = random.below(2) ? 'deliver' : random.pick(['send', 'send', 'sendLent', 'breakOff', 'reconnect']);
      steps[name](random.below(2) ? ends : ends.toReversed());
    }
    const last = connect(client, server);
    for (const ends of [last, last.toReversed(), last]) deliver(...ends);
    t.true(Buffer.concat(server.received).equals(Buffer.concat(client.sent)), `seed ${seed}`);
    t.true(Buffer.concat(client.received).equals(Buffer.concat(server.sent)), `seed ${seed}`);
    t.deepEqual([...client.failures, ...server.failures], []);
  }
});

test('a sender must wait once 64 MiB are unconfirmed, and goes on when they are', async (t) => {
  const { link } = side();
  const end = { ...carrier(), send() {} };
  end.start = (receiver) => Object.assign(end, { receiver });
  link.attach(end, 'in-step');
  const record = Buffer.alloc(MIB);
  for (let sent = 0; sent < 64; sent++) t.is(link.send([record]), undefined);
  const room = link.send([record]);
  t.true(room instanceof Promise);
  end.receiver.data(confirmation(60 * MIB));
  await room;
  t.is(link.unconfirmedBytes, 5 * MIB);
});

function connectedSide() {
  const { link } = side();
  const end = carrier();
  link.attach(end, 'in-step');
  return { link, end, confirm: (received) => end.receiver.data(confirmation(received)) };
}

test('memory is lent again only when all that was sent from it has been confirmed', (t) => {
  const { link, confirm } = connectedSide();
  const first = link.lend(2000);
  link.send([first]);
  confirm(1999);
  t.false(link.lend(2000).buffer === first.buffer);
  confirm(2000);
  t.true(link.lend(2000).buffer === first.buffer);
});

test('a heartbeat between a loan and its reply does not end the loan', (t) => {
  const { link, confirm } = connectedSide();
  const lent = link.lend(2000);
  link.send([Buffer.alloc(1500)]);
  link.send([lent]);
  confirm(1500);
  t.false(link.lend(2000).buffer === lent.buffer);
});

test('a small reply does not keep a large loan', (t) => {
  const { link, end } = connectedSide();
  const sent = [];
  end.send = (parts) => void sent.push(...parts);
  const lent = link.lend(MIB).fill('x');
  link.send([lent.subarray(0, 5000)]);
  t.false(sent.some(({ buffer }) => buffer === lent.buffer));
  t.deepEqual(sent.at(-1), Buffer.alloc(5000, 'x'));
});

test('a link that has lost its carrier keeps no spare memory', (t) => {
  const { link, confirm } = connectedSide();
  const first = link.lend(2000);
  link.send([first]);
  confirm(2000);
  link.dropCarrier();
  t.false(link.lend(2000).buffer === first.buffer);
});

for (const [claim, counts] of [
  ['more than was sent', [11]],
  ['less than it has confirmed before', [6, 5]],
]) {
  test(`a peer that says it has ${claim} ends the link`, (t) => {
    const { link, failures } = side();
    const end = carrier();
    link.attach(end, 'in-step');
    link.send([Buffer.alloc(10)]);
    for (const received of counts) end.receiver.data(confirmation(received));
    t.like(failures, [{ code: 'ERR_PROTOCOL' }]);
  });
}
