// While nothing is lost, a program cannot tell an overlapped device from one in lock-step.
import assert from 'node:assert/strict';
import ava from 'ava';
import fc from 'fast-check';
import { BATCH_BYTES } from '../../dist/client/write-window.js';
import { FILEMARK, itemsOf, MemoryFile, MemoryTape, recordsOf, UNREADABLE } from '../support/memory-media.js';
import { anyDelays, delayedBy, Gate, isPending } from '../support/pace.js';
import { ScriptedDevice, STOCK_IN_STEP, STOCK_PIPELINED } from '../support/scripted-device.js';
import { anySteps, relayTo, takeOverTimers, takeStep, timers, withRecords } from '../support/scripted-relay.js';

const test = ava.serial;
test.before(takeOverTimers);

const SEED = { seed: 7420, numRuns: 300 };
const [RECORD] = recordsOf([4]);
const NO_PROMISES = () => 0;

function addToTally(tally, { call }, { value, code }) {
  if (call === 'read') tally.read += value?.length ?? 0;
  if (call !== 'write') return;
  tally.accepted += value ?? 0;
  if (code === 'ENOSPC') tally.metEnd = true;
}

/** Takes each step with an overlapped device, and in lock-step on a twin of its medium. */
async function compareWithLockStep(makeMedium, steps, script, options = {}) {
  const { medium, remote, device, tally, losses } = relayTo(makeMedium(), script, options);
  const model = new ScriptedDevice(makeMedium());
  const expected = { accepted: 0, read: 0, metEnd: false };
  for (const step of steps) {
    const answer = await takeStep(model, step);
    assert.deepEqual(await takeStep(device, step), answer);
    addToTally(expected, step, answer);
    assert.ok(tally.stored <= remote.bytesTaken, 'only what the device has taken counts as stored');
    if (options.answerEarly === 'always') continue;
    const sure = Math.max(remote.bytesTaken, remote.reservedUpTo);
    assert.ok(expected.accepted <= sure, 'every answered byte is stored or has room promised');
  }
  assert.deepEqual(medium, model.medium);
  assert.deepEqual(losses, []);
  assert.equal(remote.closes, 1);
  assert.equal(timers.size, 0);
  const { accepted, stored, read, metEnd } = tally;
  assert.deepEqual({ accepted, read, metEnd }, expected);
  assert.equal(stored, accepted);
}

const anyLayout = fc.array(
  fc.oneof({ arbitrary: fc.integer({ min: 1, max: 7 }), weight: 6 }, fc.constantFrom(FILEMARK, UNREADABLE)),
  { maxLength: 25, size: 'max' },
);
const anyCase = fc.record({
  steps: anySteps,
  layout: anyLayout,
  capacity: fc.nat(200),
  maxPromised: fc.constantFrom(Infinity, 30, 8),
  window: fc.constantFrom(undefined, 1, 12, 2 * BATCH_BYTES),
  delays: anyDelays,
  aheadCounts: fc.constantFrom([Infinity], [2], [1, 0]),
});

const tapeFor = ({ layout, capacity }) => new MemoryTape({ items: itemsOf(layout), capacity });
const endlessTapeFor = ({ layout }) => new MemoryTape({ items: itemsOf(layout) });
const fileFor = (given) => new MemoryFile({ bytes: tapeFor(given).bytes, capacity: given.capacity });

for (const [name, mediumFor, script, answerEarly] of [
  ['a tape that fills', tapeFor, {}, 'within-promise'],
  ['a file that fills', fileFor, {}, 'within-promise'],
  ["a stock server's tape", tapeFor, { server: STOCK_IN_STEP, reserves: NO_PROMISES }, 'within-promise'],
  ['a tape that is written behind', endlessTapeFor, { server: STOCK_PIPELINED, reserves: NO_PROMISES }, 'always'],
]) {
  test(`any calls on ${name} give the answers, the contents and the tally of lock-step`, async (t) => {
    const property = fc.asyncProperty(anyCase, (given) => {
      const { steps, maxPromised, window, delays, aheadCounts } = given;
      const reserves = (room) => Math.min(room, maxPromised);
      const fullScript = { reserves, aheadCounts, pace: delayedBy(delays), ...script };
      return compareWithLockStep(() => mediumFor(given), steps, fullScript, { window, answerEarly });
    });
    await t.notThrowsAsync(fc.assert(property, SEED));
  });
}

test('the end of a tape of any length is met at the same record as in lock-step', async (t) => {
  for (const atOnce of [false, true]) {
    const writes = Array(12).fill({ call: 'write', length: 4, atOnce });
    const steps = withRecords([...writes, { call: 'operate', operation: 'weof' }, { call: 'close' }]);
    for (const window of [1, 8, undefined]) {
      for (let capacity = 0; capacity <= 49; capacity++) {
        const makeTape = () => new MemoryTape({ capacity });
        await t.notThrowsAsync(compareWithLockStep(makeTape, steps, { pace: delayedBy([1]) }, { window }));
      }
    }
  }
});

test('room that was promised at the start of a tape does not count at its end', async (t) => {
  const write = { call: 'write', length: 4 };
  const motion = (operation) => ({ call: 'operate', operation });
  // An empty write asks for room and leaves the data behind the head as it is.
  const steps = withRecords([{ ...write, length: 0 }, motion('eod'), write, { call: 'close' }]);
  const makeTape = () => new MemoryTape({ items: itemsOf([4, 4]), capacity: 8 });
  await t.notThrowsAsync(compareWithLockStep(makeTape, steps, {}));
});

test('a write that follows reads is stored after the last record that the program has read', async (t) => {
  const makeTape = () => new MemoryTape({ items: itemsOf([5, 5, 5, 5, 5]) });
  const write = { call: 'write', length: 4, atOnce: true };
  const appendAndRewind = [{ call: 'operate', operation: 'eod' }, write, { call: 'operate', operation: 'rewind' }];
  for (const answerEarly of ['within-promise', 'always']) {
    for (let count = 1; count <= 5; count++) {
      const reads = Array(count).fill({ call: 'read', size: 5 });
      const steps = withRecords([...appendAndRewind, ...reads, write, { call: 'close' }]);
      await t.notThrowsAsync(compareWithLockStep(makeTape, steps, {}, { answerEarly }));
    }
  }
});

/** A relay that has written one record, and whose server then falls silent. */
async function stalledAfterOneWrite(script, options) {
  const gate = new Gate();
  const relay = relayTo(new MemoryTape(), { ...script, pace: gate.pace }, options);
  await relay.device.write(RECORD);
  gate.shut();
  return { ...relay, gate };
}

test('writes are answered early up to the last promised byte, and the next one waits', async (t) => {
  const { device, gate, tally } = await stalledAfterOneWrite({ reserves: () => 3 * RECORD.length });
  t.false(await isPending(device.write(RECORD)));
  t.true(device.writeAtOnce(RECORD));
  t.true(device.writeAtOnce(RECORD));
  t.like(tally, { accepted: 16, stored: 4 });
  t.false(device.writeAtOnce(Buffer.of(1)));
  const writing = device.write(Buffer.of(1));
  t.true(await isPending(writing));
  gate.open();
  await writing;
  await device.close();
  t.like(tally, { accepted: 17, stored: 17 });
});

test('a full window makes the program wait, whatever is promised', async (t) => {
  const { device, gate } = await stalledAfterOneWrite({}, { window: 2 * RECORD.length });
  t.true(device.writeAtOnce(RECORD));
  const writing = device.write(RECORD);
  t.true(await isPending(writing));
  t.false(device.writeAtOnce(RECORD));
  gate.open();
  await writing;
  await device.close();
});

test('a promise is renewed in time, so only the first write is in lock-step', async (t) => {
  const { device, remote } = relayTo(new MemoryTape(), { reserves: () => 40, pace: delayedBy([1]) });
  for (let written = 0; written < 100; written++) await device.write(RECORD);
  await device.close();
  t.is(remote.calls.filter((name) => name === 'write').length, 1);
});

test('a server that fails to promise room is written in lock-step', async (t) => {
  const reserves = () => {
    throw new Error('no promise today');
  };
  const { device, gate } = await stalledAfterOneWrite({ reserves });
  const writing = device.write(RECORD);
  t.true(await isPending(writing));
  gate.open();
  await writing;
  await device.close();
});

test('a record that was answered early reaches the tape though the program falls silent', async (t) => {
  const { device, medium } = relayTo(new MemoryTape());
  await device.write(RECORD);
  await device.write(RECORD);
  await device.write(RECORD);
  await takeStep(device, { call: 'pause' });
  t.deepEqual(medium.items, [RECORD, RECORD, RECORD]);
  await device.close();
});

test('records that were read ahead need no wait, but only for a read of the same size', async (t) => {
  const { device, medium } = relayTo(new MemoryTape({ items: recordsOf([4, 4, 4, 4]) }));
  await device.read(4);
  await device.read(4);
  t.is(device.readAtOnce(3), undefined);
  t.deepEqual(device.readAtOnce(4), medium.items[2]);
  await device.close();
  t.is(medium.head, 3);
});
