// What an overlapped device does when a write fails, above all one that it has already answered.
import assert from 'node:assert/strict';
import ava from 'ava';
import fc from 'fast-check';
import { MemoryTape, recordsOf } from '../support/memory-media.js';
import { anyDelays, delayedBy } from '../support/pace.js';
import {
  FAULTS,
  IO_ERROR,
  LOST_LINK,
  NO_SPACE,
  OUR_SERVER,
  SHORT_WRITE,
  STOCK_PIPELINED,
} from '../support/scripted-device.js';
import { anySteps, relayTo, takeOverTimers, takeStep, withRecords } from '../support/scripted-relay.js';

const test = ava.serial;
test.before(takeOverTimers);

const SEED = { seed: 7420, numRuns: 300 };
const [RECORD] = recordsOf([4]);
const CLOSE = { call: 'close' };
const MODES = [
  { server: OUR_SERVER, answerEarly: 'within-promise' },
  { server: STOCK_PIPELINED, answerEarly: 'always' },
];

/** A tape that remembers every record it has taken, also those that were later overwritten. */
class WitnessTape extends MemoryTape {
  taken = [];

  write(record) {
    const length = super.write(record);
    this.taken.push(Buffer.from(record));
    return length;
  }
}

/** Takes the steps. If a write was answered and not stored, checks all that must follow, and returns true. */
async function checkAnyLoss(steps, { medium, device, remote, losses, tally }) {
  const results = [];
  for (const step of steps) results.push({ ...step, ...(await takeStep(device, step)) });
  assert.equal(remote.closes, 1);
  assert.ok(tally.stored <= remote.bytesTaken);

  const isAnsweredWrite = ({ call, value }) => call === 'write' && value > 0;
  const isStored = ({ record }) => medium.taken.some((taken) => taken.equals(record));
  const firstFalse = results.findIndex((result) => isAnsweredWrite(result) && !isStored(result));
  if (firstFalse < 0) return false;

  assert.ok(losses.length > 0, 'the loss is reported');
  assert.ok(tally.stored < tally.accepted, 'the tally shows the loss');
  let hasFailed = false;
  for (const { call, code } of results.slice(firstFalse)) {
    if (call === 'pause') continue;
    assert.notEqual(code, 'ENOSPC', 'the program is not sent on to another volume');
    // More writes may be answered while the refusal is on its way.
    if (call !== 'write' || hasFailed) assert.ok(code, `${call} fails after a loss`);
    if (code) hasFailed = true;
  }
  return true;
}

for (const { server, answerEarly } of MODES) {
  for (const fault of FAULTS) {
    test(`${fault.name} at any write that was answered early is a loss, with ${server.name}`, async (t) => {
      for (const atOnce of [false, true]) {
        const steps = withRecords([...Array(8).fill({ call: 'write', length: 4, atOnce }), CLOSE]);
        for (const window of [1, 8, undefined]) {
          for (let at = 1; at < 8; at++) {
            const script = { server, faults: { [at]: fault }, pace: delayedBy([1]) };
            const relay = relayTo(new WitnessTape(), script, { answerEarly, window });
            t.true(await checkAnyLoss(steps, relay));
            t.is(relay.losses[0], fault.code);
            t.like(relay.tally, { stored: 4 * at, metEnd: false });
          }
        }
      }
    });
  }

  test(`no calls can hide an early answer that proved false, with ${server.name}`, async (t) => {
    const anyCase = fc.record({
      steps: anySteps,
      fault: fc.constantFrom(...FAULTS),
      at: fc.nat(15),
      capacity: fc.nat(150),
      window: fc.constantFrom(undefined, 1, 12),
      delays: anyDelays,
    });
    let lossesSeen = 0;
    const property = fc.asyncProperty(anyCase, async ({ steps, fault, at, capacity, window, delays }) => {
      // This server promises room that its tape may not have.
      const script = { server, faults: { [at]: fault }, reserves: () => 40, pace: delayedBy(delays) };
      const relay = relayTo(new WitnessTape({ capacity }), script, { answerEarly, window });
      if (await checkAnyLoss(steps, relay)) lossesSeen++;
    });
    await t.notThrowsAsync(fc.assert(property, SEED));
    t.true(lossesSeen > SEED.numRuns / 5, 'enough of the cases meet a loss');
  });

  test(`a link that is lost at any call fails the close and is a loss, with ${server.name}`, async (t) => {
    const writes = Array(4).fill({ call: 'write', length: 4 });
    const steps = withRecords([...writes, { call: 'operate', operation: 'weof' }, ...writes]);
    const run = async (linkLostAt) => {
      const relay = relayTo(new MemoryTape(), { server, linkLostAt }, { answerEarly, window: 4 });
      for (const step of steps) await takeStep(relay.device, step);
      return { ...relay, closing: await takeStep(relay.device, CLOSE) };
    };
    const { remote } = await run(Infinity);
    for (const linkLostAt of remote.calls.keys()) {
      const { closing, losses } = await run(linkLostAt);
      t.deepEqual(closing, { code: LOST_LINK.code });
      t.true(losses.includes(LOST_LINK.code));
    }
  });
}

test('once a loss is known, no write is answered and no filemark is written', async (t) => {
  const { device, medium } = relayTo(new MemoryTape(), { faults: { 0: NO_SPACE } }, { answerEarly: 'always' });
  await device.write(RECORD);
  await t.throwsAsync(device.operate('weof'), { code: 'EIO' });
  t.false(device.writeAtOnce(RECORD));
  await t.throwsAsync(device.write(RECORD), { code: 'EIO' });
  await t.throwsAsync(device.close(), { code: 'EIO' });
  t.deepEqual(medium.items, []);
});

test('ENOSPC in lock-step is the end of the tape, and no loss', async (t) => {
  const { device, losses, tally } = relayTo(new MemoryTape(), { faults: { 0: NO_SPACE } });
  await t.throwsAsync(device.write(RECORD), { code: 'ENOSPC' });
  await device.close();
  t.deepEqual(losses, []);
  t.like(tally, { accepted: 0, stored: 0, metEnd: true });
});

for (const fault of [IO_ERROR, SHORT_WRITE]) {
  test(`${fault.name} in lock-step is a loss, as tar would take it for the end of the tape`, async (t) => {
    const { device, losses, tally, remote } = relayTo(new MemoryTape(), { faults: { 0: fault } });
    await t.throwsAsync(device.write(RECORD), { code: 'EIO' });
    t.deepEqual(losses, ['EIO']);
    t.like(tally, { stored: remote.bytesTaken, metEnd: false });
  });
}

for (const { answerEarly } of MODES) {
  test(`a close that fails after a write is a loss, and never ENOSPC, when answering ${answerEarly}`, async (t) => {
    const { device, losses } = relayTo(new MemoryTape(), { closeFails: 'ENOSPC' }, { answerEarly });
    await takeStep(device, { call: 'write', record: RECORD, atOnce: true });
    await t.throwsAsync(device.close(), { code: 'EIO' });
    t.deepEqual(losses, ['ENOSPC']);
  });
}

test('a close that fails after reading alone is no loss', async (t) => {
  const { device, losses } = relayTo(new MemoryTape({ items: [RECORD] }), { closeFails: 'EIO' });
  await device.read(4);
  await t.throwsAsync(device.close(), { code: 'EIO' });
  t.deepEqual(losses, []);
});

test('when a write and the close both fail, the write is the one reported', async (t) => {
  const { device } = relayTo(new MemoryTape(), { faults: { 1: IO_ERROR }, closeFails: 'EROFS' });
  await device.write(RECORD);
  await device.write(RECORD);
  await t.throwsAsync(device.close(), { code: 'EIO' });
});
