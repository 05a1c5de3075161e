import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { RecordWriter } from '../../dist/client/record-writer.js';
import { BATCH_BYTES, WriteWindow } from '../../dist/client/write-window.js';
import { totalBytes } from '../../dist/shared/system/buffers.js';
import { MemoryTape, recordsOf } from '../support/memory-media.js';
import { anyDelays, delayedBy, Gate, isPending, turns } from '../support/pace.js';
import {
  FAULTS,
  IO_ERROR,
  LOST_LINK,
  NO_SPACE,
  OUR_SERVER,
  ScriptedDevice,
  SERVERS,
  SHORT_WRITE,
  STOCK_IN_STEP,
  STOCK_PIPELINED,
} from '../support/scripted-device.js';

const SEED = { seed: 7420, numRuns: 300 };
const SIX_RECORDS = recordsOf([4, 4, 4, 4, 4, 4]);

/** `confirmed` gets a copy of each record that the window reports as stored. */
function setUp(script = {}, options = {}) {
  const tape = new MemoryTape();
  const device = new ScriptedDevice(tape, script);
  const confirmed = [];
  const onStored = (records) => confirmed.push(...records.map((record) => Buffer.from(record)));
  const window = new WriteWindow(device, { onStored, ...options });
  return { tape, device, window, confirmed };
}

async function writeInBatches(window, records, batchLength) {
  for (const [index, record] of records.entries()) {
    window.addCopy(record);
    if ((index + 1) % batchLength === 0) window.flush();
  }
  await window.drain();
}

/** The first `count` records are stored, and the window still has all the others. */
function checkDividedAt(count, records, { window, tape, confirmed }) {
  const stored = records.slice(0, count);
  assert.deepEqual(tape.items.slice(0, count), stored);
  assert.deepEqual(confirmed, stored);
  assert.deepEqual(window.unstored, records.slice(count));
  assert.equal(window.storedRecords, count);
  assert.equal(window.stored, totalBytes(stored));
  assert.equal(window.added, totalBytes(records));
}

/** The refusal says what the tape contains after the stored records. Only a pipelined stock server may leave a gap. */
function checkRefusal(fault, server, records, { window, tape }) {
  const { error, partial = 0, gap = false } = window.refusal;
  const refused = records[window.storedRecords];
  const behind = tape.bytes.subarray(window.stored);
  assert.equal(error.code, fault.code);
  assert.equal(partial, fault === SHORT_WRITE ? Math.floor(refused.length / 2) : 0);
  assert.deepEqual(behind.subarray(0, partial), refused.subarray(0, partial));
  assert.equal(gap, behind.length > partial);
  if (server !== STOCK_PIPELINED) assert.equal(gap, false);
}

for (const server of SERVERS) {
  for (const fault of FAULTS) {
    test(`${fault.name} at any record of any batch loses no record, with ${server.name}`, async (t) => {
      for (let batchLength = 1; batchLength <= SIX_RECORDS.length; batchLength++) {
        for (const at of SIX_RECORDS.keys()) {
          const run = setUp({ server, faults: { [at]: fault } });
          await writeInBatches(run.window, SIX_RECORDS, batchLength);
          checkDividedAt(at, SIX_RECORDS, run);
          checkRefusal(fault, server, SIX_RECORDS, run);
          t.throws(() => run.window.throwIfRefused(), { code: fault.code, message: new RegExp(`\\(${4 * at} bytes`) });
        }
      }
    });
  }

  test(`exactly the records that start below the limit are written, with ${server.name}`, async (t) => {
    for (let batchLength = 1; batchLength <= SIX_RECORDS.length; batchLength++) {
      for (let limit = 1; limit <= 25; limit++) {
        const run = setUp({ server }, { limit });
        await writeInBatches(run.window, SIX_RECORDS, batchLength);
        const count = Math.min(Math.ceil(limit / 4), SIX_RECORDS.length);
        checkDividedAt(count, SIX_RECORDS, run);
        t.is(run.tape.items.length, count);
        t.is(run.window.refusal?.error.code, count < SIX_RECORDS.length ? 'ENOSPC' : undefined);
      }
    }
  });

  test(`stored and unstored are exactly what was added, at any pace, with ${server.name}`, async (t) => {
    const anyStep = fc.record({ length: fc.integer({ min: 1, max: 40 }), flush: fc.boolean(), pause: fc.nat(2) });
    const anyCase = fc.record({
      steps: fc.array(anyStep, { maxLength: 30, size: 'max' }),
      size: fc.constantFrom(1, 16, 100, 3 * BATCH_BYTES, undefined),
      delays: anyDelays,
      fault: fc.constantFrom(...FAULTS),
      at: fc.nat(30),
    });
    const property = fc.asyncProperty(anyCase, async ({ steps, size, delays, fault, at }) => {
      const records = recordsOf(steps.map(({ length }) => length));
      const run = setUp({ server, pace: delayedBy(delays), faults: { [at]: fault } }, { window: size });
      for (const [index, { flush, pause }] of steps.entries()) {
        const callersMemory = Buffer.from(records[index]);
        run.window.addCopy(callersMemory);
        callersMemory.fill(0);
        if (flush) run.window.flush();
        await run.window.room();
        await turns(pause);
      }
      await run.window.drain();
      checkDividedAt(Math.min(at, records.length), records, run);
      if (at < records.length) checkRefusal(fault, server, records, run);
      else assert.equal(run.window.refusal, undefined);
      if (!server.pipelined) assert.ok(run.device.mostFlights <= 1);
    });
    await t.notThrowsAsync(fc.assert(property, SEED));
  });
}

test('an error before the limit is not taken for a full volume', async (t) => {
  const { window } = setUp({ faults: { 1: IO_ERROR } }, { limit: 12 });
  await writeInBatches(window, SIX_RECORDS, 6);
  t.is(window.refusal.error.code, 'EIO');
});

test('a call that fails outright counts as a refusal of its whole batch', async (t) => {
  for (const call of [0, 1, 2]) {
    const run = setUp({ linkLostAt: call });
    await writeInBatches(run.window, SIX_RECORDS, 2);
    checkDividedAt(2 * call, SIX_RECORDS, run);
    t.is(run.window.refusal.error.code, LOST_LINK.code);
  }
});

test('a record that is taken in the middle of a later batch is a gap too', async (t) => {
  const { window } = setUp({ server: STOCK_PIPELINED, faults: { 2: NO_SPACE, 3: IO_ERROR } });
  await writeInBatches(window, SIX_RECORDS, 3);
  t.like(window.refusal, { gap: true, error: { code: 'ENOSPC' } });
});

test('part of a record that is taken in a later batch is a gap too', async (t) => {
  const { window } = setUp({ server: STOCK_PIPELINED, faults: { 4: NO_SPACE, 5: SHORT_WRITE } });
  await writeInBatches(window, SIX_RECORDS, 1);
  t.true(window.refusal.gap);
});

test('a gap is remembered when the batches behind it are refused', async (t) => {
  const { window } = setUp({ server: STOCK_PIPELINED, faults: { 3: NO_SPACE, 5: NO_SPACE } });
  await writeInBatches(window, SIX_RECORDS, 1);
  t.true(window.refusal.gap);
});

test('nothing is sent once a refusal is known', async (t) => {
  const { window, device } = setUp({ server: STOCK_PIPELINED, faults: { 0: NO_SPACE } });
  await writeInBatches(window, SIX_RECORDS.slice(0, 1), 1);
  await writeInBatches(window, SIX_RECORDS.slice(1), 1);
  t.deepEqual(device.calls, ['writeMany']);
  t.deepEqual(window.unstored, SIX_RECORDS);
});

test('a callback that throws ends the writing', async (t) => {
  const onStored = () => {
    throw new Error('the callback failed');
  };
  const { window, tape } = setUp({ server: STOCK_IN_STEP }, { onStored });
  await writeInBatches(window, SIX_RECORDS, 2);
  t.throws(() => window.throwIfRefused(), { message: /the callback failed/ });
  t.deepEqual(tape.items, SIX_RECORDS.slice(0, 2));
  t.deepEqual(window.unstored, SIX_RECORDS.slice(2));
});

test('nothing counts as stored, and drain waits, until the device has answered', async (t) => {
  const gate = new Gate();
  const { window } = setUp({ pace: gate.pace });
  gate.shut();
  const writing = writeInBatches(window, SIX_RECORDS, 2);
  t.true(await isPending(writing));
  t.is(window.stored, 0);
  gate.open();
  await writing;
  t.is(window.stored, 24);
  t.notThrows(() => window.throwIfRefused());
});

for (const [server, size, inFlight] of [
  [OUR_SERVER, 1, BATCH_BYTES / 4],
  [OUR_SERVER, BATCH_BYTES / 2, BATCH_BYTES / 2],
  [OUR_SERVER, 6 * BATCH_BYTES, 6 * BATCH_BYTES],
  [STOCK_IN_STEP, 6 * BATCH_BYTES, 4 * BATCH_BYTES],
]) {
  test(`a window of ${size} bytes makes its writer wait after ${inFlight}, with ${server.name}`, async (t) => {
    const gate = new Gate();
    const { window, device, tape } = setUp({ server, pace: gate.pace }, { window: size });
    const writer = new RecordWriter(window, BATCH_BYTES / 4);
    const bytes = Buffer.concat(recordsOf(Array(32).fill(writer.recordSize)));
    gate.shut();
    const writing = writer.write(bytes);
    t.true(await isPending(writing));
    t.is(window.added, inFlight);
    t.is(device.bytesInFlight, server.pipelined ? inFlight : BATCH_BYTES);
    gate.open();
    await writing;
    await writer.finish({ pad: false });
    t.true(tape.bytes.equals(bytes));
  });
}

test('there is room only when enough is confirmed, however far the window was overfilled', async (t) => {
  const { window } = setUp({ pace: delayedBy([1]) }, { window: 4 });
  for (const record of SIX_RECORDS) window.addCopy(record);
  await window.room();
  t.like(window, { full: false, storedRecords: SIX_RECORDS.length });
});

test('tiny records go out before they have filled the memory of a batch', (t) => {
  const { window, device } = setUp();
  for (const record of recordsOf(Array(1000).fill(1))) window.addCopy(record);
  t.true(device.bytesInFlight > 0);
});

test('a window that is no whole number from 1 byte to 1 GiB is refused', (t) => {
  for (const window of [0, -1, 1.5, NaN, 2 ** 30 + 1]) t.throws(() => setUp({}, { window }), { code: 'ERR_USAGE' });
});

test('bytes that come in any pieces are cut into whole records, and the last is short or padded', async (t) => {
  const anyCase = fc.record({
    lengths: fc.array(fc.nat(50)),
    recordSize: fc.integer({ min: 1, max: 20 }),
    size: fc.constantFrom(1, 30, undefined),
    pad: fc.boolean(),
    delays: anyDelays,
  });
  const property = fc.asyncProperty(anyCase, async ({ lengths, recordSize, size, pad, delays }) => {
    const { window, tape } = setUp({ pace: delayedBy(delays) }, { window: size });
    const writer = new RecordWriter(window, recordSize);
    const pieces = recordsOf(lengths);
    for (const piece of pieces) await writer.write(piece);
    await writer.finish({ pad });
    const bytes = totalBytes(pieces);
    const padded = Math.ceil(bytes / recordSize) * recordSize;
    assert.deepEqual(tape.bytes, Buffer.concat(pieces, pad ? padded : bytes));
    for (const record of tape.items.slice(0, -1)) assert.equal(record.length, recordSize);
  });
  await t.notThrowsAsync(fc.assert(property, SEED));
});
