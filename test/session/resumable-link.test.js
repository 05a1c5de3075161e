import test from 'ava';
import { FRAME_FORMAT, MAX_AHEAD } from '../../dist/protocol/frames.js';
import { encodeWithHeader } from '../../dist/protocol/framing.js';
import { connectionEnd, deliver, linkedSides, side } from '../support/linked-sides.js';
import { seeded } from '../support/random.js';

const MIB = 2 ** 20;
const BLOCK_HEADER = 9;

function frame(counts, data = []) {
  const header = { kind: 'data', length: data[0]?.length ?? 0, position: 0, received: 0, arrived: 0, ...counts };
  return Buffer.concat(encodeWithHeader(FRAME_FORMAT, header, data));
}

function sidesWith(connections) {
  const sides = linkedSides();
  sides.connect();
  sides.deliverAll();
  while (sides.connections.length < connections) sides.join();
  sides.deliverAll();
  return sides;
}

test('every byte arrives once and in order, however connections come, join, go and come back to life', (t) => {
  let keptAlive = 0;
  for (let seed = 0; seed < 300; seed++) {
    const random = seeded(seed);
    const sides = sidesWith(1 + (seed % 4));
    const { client, server, connections } = sides;
    const steps = {
      send: () =>
        random
          .pick([client, server])
          .send([random.bytes(random.below(8)), random.bytes(random.below(random.pick([40, 50_000])))]),
      sendPooled() {
        const record = random.bytes(random.pick([1000, 1500, 40_000]));
        const memory = server.link.allocate(record.length);
        memory.set(record);
        server.send([memory.subarray(0, 10), memory.subarray(10)]);
      },
      deliver: (ends) => deliver(...ends, random.below(random.pick([40, 60_000]))),
      breakOff: ([end]) => end.receiver.broken(new Error('reset')),
      reconnect: () => sides.connect(),
      join: () => client.resumable.isInStep && server.resumable.isInStep && sides.join(),
    };
    for (let step = 0; step < 80; step++) {
      const ends = random.pick(random.below(4) === 0 ? connections : connections.slice(-3));
      const change = random.pick(['breakOff', 'breakOff', 'reconnect', 'join', 'join']);
      const name = random.below(2) ? 'deliver' : random.pick(['send', 'send', 'send', 'sendPooled', change, change]);
      steps[name](random.below(2) ? ends : ends.toReversed());
    }
    sides.deliverAll();
    const shared = client.resumable.connectionNumbers.filter((number) =>
      server.resumable.connectionNumbers.includes(number),
    );
    if (shared.length > 0) keptAlive++;
    else sides.connect();
    sides.deliverAll();
    t.true(sides.allHasArrived(), `seed ${seed}`);
    t.deepEqual([...client.failures, ...server.failures], []);
  }
  t.true(keptAlive > 100);
});

test('what was on a lost connection goes over the others both ways, though only one side has noticed', (t) => {
  const sides = sidesWith(3);
  const { client, server, connections } = sides;
  const random = seeded(1);
  for (const sender of [client, server]) sender.send([random.bytes(MIB)]);
  const [lost] = connections.splice(1, 1);
  t.true(lost.every(({ sentBytes }) => sentBytes > 200_000));
  lost[0].receiver.broken(new Error('reset'));
  sides.deliverAll();
  t.true(sides.allHasArrived());
  t.deepEqual([...client.losses, ...server.losses], []);
  t.deepEqual(server.resumable.connectionNumbers, [0, 2]);
});

test('an end that overtakes data on another connection is passed on behind that data', (t) => {
  const { client, server, connections, deliverAll } = sidesWith(2);
  client.send([Buffer.alloc(400_000)]);
  client.link.end();
  deliver(...connections[1]);
  t.deepEqual(server.ends, []);
  deliverAll();
  t.deepEqual(server.ends, [400_000]);
});

test('behind a connection that is stuck, the others carry no more than the peer will keep', (t) => {
  const sides = sidesWith(2);
  const [stuck] = sides.connections.splice(0, 1);
  const record = Buffer.alloc(MIB);
  for (let sent = 0; sent < 60; sent++) sides.client.link.send([record]);
  sides.deliverAll();
  const [[working]] = sides.connections;
  t.true(working.sentBytes > MAX_AHEAD - 2 * MIB && working.sentBytes < MAX_AHEAD);
  sides.connections.push(stuck);
  sides.deliverAll();
  t.deepEqual(sides.server.failures, []);
  t.true(sides.server.received.length > 0);
});

function connectedSide(limits) {
  const mine = side(limits);
  const end = connectionEnd();
  mine.resumable.attach(end, { number: 0, stage: 'in-step' });
  return { ...mine, end, confirm: (received) => end.receiver.data(frame({ received })) };
}

test('a sender must wait while too much is unconfirmed, and goes on when it is confirmed', async (t) => {
  const { link, confirm } = connectedSide({ mostUnconfirmed: 4 * MIB });
  const record = Buffer.alloc(MIB - BLOCK_HEADER);
  for (let sent = 0; sent < 5; sent++) t.is(link.send([record]), undefined);
  const room = link.send([record]);
  t.true(room instanceof Promise);
  confirm(4 * MIB);
  await room;
  t.is(Math.round(link.unconfirmedBytes / MIB), 2);
});

test('a pooled buffer is reused only when all that was sent from it has been confirmed', (t) => {
  const { link, confirm } = connectedSide();
  const first = link.allocate(2000);
  link.send([first]);
  confirm(BLOCK_HEADER + 1999);
  t.false(link.allocate(2000).buffer === first.buffer);
  confirm(BLOCK_HEADER + 2000);
  t.true(link.allocate(2000).buffer === first.buffer);
});

test('a heartbeat between an allocation and its reply does not release the buffer', (t) => {
  const { link, confirm } = connectedSide();
  const pooled = link.allocate(2000);
  link.send([Buffer.alloc(1500)]);
  link.send([pooled]);
  confirm(BLOCK_HEADER + 1500);
  t.false(link.allocate(2000).buffer === pooled.buffer);
  confirm(2 * BLOCK_HEADER + 3500);
  t.true(link.allocate(2000).buffer === pooled.buffer);
});

test('a small reply does not pin a large buffer', (t) => {
  const { link, end } = connectedSide();
  const sent = [];
  end.send = (parts) => void sent.push(...parts);
  const pooled = link.allocate(MIB).fill('x');
  link.send([pooled.subarray(0, 5000)]);
  t.false(sent.some(({ buffer }) => buffer === pooled.buffer));
  t.deepEqual(sent.at(-1), Buffer.alloc(5000, 'x'));
});

for (const [statement, frames] of [
  ['it has more than was sent', [frame({ received: 100 })]],
  ['it has less than it has confirmed before', [frame({ received: 6 }), frame({ received: 5 })]],
  ['more has come on a connection than was sent there', [frame({ arrived: 100 })]],
  ['its data lies too far ahead', [frame({ position: MAX_AHEAD }, [Buffer.alloc(1)])]],
]) {
  test(`a peer that says ${statement} ends the link`, (t) => {
    const { link, end, failures } = connectedSide();
    link.send([Buffer.alloc(10)]);
    for (const bytes of frames) end.receiver.data(bytes);
    t.like(failures, [{ code: 'ERR_PROTOCOL' }]);
  });
}
