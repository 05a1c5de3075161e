// The blocks of a session, over a stand-in for the link whose state the test sets.
import test from 'ava';
import { execFileSync } from 'node:child_process';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { CompressingLink } from '../../dist/session/compression/compressing-link.js';
import { testWith } from '../support/needs.js';
import { seeded } from '../support/random.js';
import { until } from '../support/until.js';

const MIB = 2 ** 20;
const text = (bytes) => Buffer.alloc(bytes, 'the same words again and again, ');

function end() {
  const seen = { blocks: [], received: [], failures: [], endedAt: undefined };
  const resumable = {
    hasRoom: false,
    isInStep: true,
    isBackedUp: true,
    rate: 140_000,
    pause() {},
    resume() {},
    start: (user) => Object.assign(resumable, { user }),
    fail: (error) => resumable.user.broken(error),
    end: () => seen.peer.resumable.user.end(),
    send({ parts, release }) {
      seen.blocks.push(Buffer.concat(parts));
      release?.();
      seen.peer.resumable.user.data(seen.change?.(seen.blocks.at(-1)) ?? seen.blocks.at(-1));
    },
  };
  const link = new CompressingLink(resumable);
  link.start({
    data: (piece) => seen.received.push(piece),
    end: () => Object.assign(seen, { endedAt: Buffer.concat(seen.received).length }),
    broken: (error) => seen.failures.push(error),
  });
  return Object.assign(seen, { link, resumable });
}

/** Two ends that have agreed on zstd, and have nothing waiting. */
function pair() {
  const sender = end();
  const reader = end();
  sender.peer = reader;
  reader.peer = sender;
  const sent = [];
  const send = (bytes) => {
    sent.push(Buffer.from(bytes));
    sender.link.send([bytes]);
  };
  const arrival = async () => {
    Object.assign(sender.resumable, { hasRoom: true }).user.room();
    const length = (all) => all.reduce((sum, bytes) => sum + bytes.length, 0);
    await until(() => length(reader.received) >= length(sent) || reader.failures.length > 0);
    return Buffer.concat(reader.received).equals(Buffer.concat(sent));
  };
  /** Returns the first letters of the blocks that carried the bytes. */
  const kindsFor = async (bytes) => {
    await arrival();
    sender.blocks.length = 0;
    send(bytes);
    await arrival();
    return sender.blocks.map((block) => block.toString('latin1', 0, 1)).join('');
  };
  send(text(20_000));
  return { sender, reader, send, arrival, kindsFor };
}

test('the same bytes arrive, whenever compressing starts and stops', async (t) => {
  for (let seed = 0; seed < 20; seed++) {
    const random = seeded(seed);
    const { sender, reader, send, arrival } = pair();
    for (let step = 0; step < 40; step++) {
      const size = 1 + random.below(random.pick([30, 70_000, 70_000, 1.5 * MIB]));
      const bytes = random.below(12) === 0 ? random.bytes(Math.min(size, 70_000)) : text(size + step).subarray(step);
      const memory = sender.link.allocate(bytes.length);
      memory.set(bytes);
      send(memory);
      Object.assign(sender.resumable, { hasRoom: random.below(3) > 0, isBackedUp: random.below(4) > 0 });
      reader.link[random.pick(['pause', 'resume'])]();
      if (sender.resumable.hasRoom) sender.resumable.user.room();
      if (random.below(2)) await nextTurn();
    }
    reader.link.resume();
    t.true(await arrival(), `seed ${seed}`);
  }
});

test('data is compressed only while the link is the limit', async (t) => {
  const { sender, kindsFor } = pair();
  t.is(await kindsFor(text(2.5 * MIB)), 'ZZZ');
  sender.resumable.isBackedUp = false;
  await sleep(1100);
  t.is(await kindsFor(text(MIB)), 'P');
  Object.assign(sender.resumable, { isBackedUp: true, rate: 1e6 });
  t.is(await kindsFor(text(MIB)), 'P');
});

test('after data that does not shrink, compressing rests and is then tried again', async (t) => {
  const { kindsFor } = pair();
  t.is(await kindsFor(seeded(1).bytes(100_000)), 'P');
  t.is(await kindsFor(text(MIB)), 'P');
  t.is(await kindsFor(text(MIB)), 'Z');
});

test('a peer that does not answer the question gets plain blocks', async (t) => {
  const sender = end();
  const reader = end();
  sender.peer = { resumable: { user: { data() {} } } };
  sender.link.send([text(MIB)]);
  Object.assign(sender.resumable, { hasRoom: true }).user.room();
  t.deepEqual(
    sender.blocks.map((block) => block.toString('latin1', 0, 1)),
    ['Q', 'P'],
  );
  reader.resumable.user.data(Buffer.from('5a0000001000100000', 'hex'));
  t.like(reader.failures, [{ code: 'ERR_PROTOCOL' }]);
});

test('an end comes behind all that was being compressed or inflated', async (t) => {
  const { sender, reader, send, kindsFor } = pair();
  await kindsFor(text(MIB));
  send(text(4 * MIB));
  sender.link.end();
  await until(() => reader.endedAt !== undefined);
  t.is(reader.endedAt, 20_000 + 5 * MIB);
});

test('no changed byte of a compressed block changes what arrives', async (t) => {
  const letters = Buffer.from(seeded(1).bytes(30_000).toString('hex'));
  for (let at = 9; at < 30_000; at += 997) {
    const { sender, reader, send, arrival } = pair();
    await arrival();
    sender.change = (block) => Buffer.from(block).fill(block[at] ^ 4, at, at + 1);
    send(letters);
    await arrival();
    t.like(reader.failures, [{ code: 'ERR_PROTOCOL' }]);
    t.is(Buffer.concat(reader.received).length, 20_000);
  }
});

test('a reader that is paused inflates nothing more', async (t) => {
  const { sender, reader, send, arrival } = pair();
  await arrival();
  reader.link.pause();
  send(text(8 * MIB));
  await until(() => sender.blocks.filter((block) => block[0] === 0x5a).length === 9);
  t.is(Buffer.concat(reader.received).length, 20_000);
  reader.link.resume();
  t.true(await arrival());
});

test('nothing arrives within the call that resumes', async (t) => {
  const { sender, reader, send, arrival } = pair();
  await arrival();
  sender.resumable.rate = 1e6;
  reader.link.pause();
  send(text(100));
  reader.link.resume();
  t.is(Buffer.concat(reader.received).length, 20_000);
  t.true(await arrival());
});

testWith('zstd')('the zstd program reads a block', async (t) => {
  const { sender, kindsFor } = pair();
  await kindsFor(text(100_000));
  t.deepEqual(execFileSync('zstd', ['-d'], { input: sender.blocks[0].subarray(9) }), text(100_000));
});
