import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { USUAL_READ_BYTES } from '../../dist/shared/device/first-record.js';
import { isEndOfData } from '../../dist/client/end-of-data.js';
import { RecordReader } from '../../dist/client/record-reader.js';
import { BATCH_BYTES } from '../../dist/client/write-window.js';
import { FILEMARK, itemsOf, MemoryFile, MemoryTape, recordsOf, UNREADABLE } from '../support/memory-media.js';
import { anyDelays, delayedBy, Gate, isPending, turns } from '../support/pace.js';
import { answerOf, LOST_LINK, OUR_SERVER, ScriptedDevice, STOCK_IN_STEP } from '../support/scripted-device.js';

const SEED = { seed: 7420, numRuns: 300 };
const RECORD_SIZE = 8;
const OVERSIZED = RECORD_SIZE + 1;

function setUp(medium, script = {}, options = {}) {
  const device = new ScriptedDevice(medium, script);
  const reader = new RecordReader(device, { recordSize: RECORD_SIZE, ...options });
  return { medium, device, reader };
}

const tapeOf = (layout) => new MemoryTape({ items: itemsOf(layout) });
const tapeOfRecords = (count) => tapeOf(Array(count).fill(RECORD_SIZE));

/** Takes each step with a reader, and with plain reads on a twin of its medium. */
async function compareWithPlainReads(makeMedium, steps, script, { plainSize = RECORD_SIZE, ...options } = {}) {
  const { medium, device, reader } = setUp(makeMedium(), script, options);
  const plain = new ScriptedDevice(makeMedium());
  const plainRead = () => answerOf(plain.read(plainSize));
  const actions = {
    async read() {
      assert.deepEqual(await answerOf(reader.read()), await plainRead());
    },
    async take() {
      const record = reader.take();
      if (record) assert.deepEqual({ value: record }, await plainRead());
    },
    async stop() {
      await reader.stop();
      assert.equal(medium.head, plain.medium.head);
    },
    async stopWhileReading() {
      const expected = await plainRead();
      const reading = answerOf(reader.read());
      await actions.stop();
      assert.deepEqual(await reading, expected);
    },
    pause: () => turns(2),
  };
  for (const step of [...steps, 'stop']) await actions[step]();
  // A request that was still in flight would move the head later.
  assert.equal(await device.tell(), plain.medium.head);
  if (!device.pipelined) assert.ok(device.mostFlights <= 1);
}

const anyStep = fc.oneof(
  { arbitrary: fc.constant('read'), weight: 3 },
  fc.constantFrom('take', 'stop', 'stopWhileReading', 'pause'),
);
const anyReading = fc.record({
  steps: fc.array(anyStep, { maxLength: 40, size: 'max' }),
  window: fc.constantFrom(1, 20, 2 * BATCH_BYTES, undefined),
  delays: anyDelays,
  aheadCounts: fc.array(fc.constantFrom(1, 2, 3, 0, Infinity), { minLength: 1, maxLength: 3 }),
});

for (const server of [OUR_SERVER, STOCK_IN_STEP]) {
  for (const [name, item] of [
    ['a filemark', FILEMARK],
    ['an unreadable record', UNREADABLE],
    ['an oversized record', OVERSIZED],
  ]) {
    test(`${name} anywhere is met in order, wherever the reading stops, with ${server.name}`, async (t) => {
      const script = { server, aheadCounts: [2] };
      for (let at = 0; at < 8; at++) {
        const layout = Array(8).fill(RECORD_SIZE).with(at, item);
        for (let reads = 0; reads <= 10; reads++) {
          const steps = Array(reads).fill('read');
          await t.notThrowsAsync(compareWithPlainReads(() => tapeOf(layout), steps, script));
        }
      }
    });
  }

  test(`any tape gives the records and the head of plain reads, with ${server.name}`, async (t) => {
    const anyItem = fc.oneof(
      { arbitrary: fc.integer({ min: 1, max: RECORD_SIZE }), weight: 5 },
      fc.constantFrom(FILEMARK, UNREADABLE, OVERSIZED),
    );
    const anyLayout = fc.array(anyItem, { maxLength: 50, size: 'max' });
    const property = fc.asyncProperty(anyLayout, anyReading, (layout, { steps, window, delays, aheadCounts }) => {
      const script = { server, aheadCounts, pace: delayedBy(delays) };
      return compareWithPlainReads(() => tapeOf(layout), steps, script, { window });
    });
    await t.notThrowsAsync(fc.assert(property, SEED));
  });

  test(`any file gives the bytes and the offset of plain reads, with ${server.name}`, async (t) => {
    const property = fc.asyncProperty(fc.nat(250), anyReading, (length, { steps, window, delays, aheadCounts }) => {
      const bytes = Buffer.from([...Array(length).keys()]);
      const script = { server, aheadCounts, pace: delayedBy(delays) };
      return compareWithPlainReads(() => new MemoryFile({ bytes }), steps, script, { window });
    });
    await t.notThrowsAsync(fc.assert(property, SEED));
  });

  test(`a link that is lost at any call is an error, never an end, with ${server.name}`, async (t) => {
    for (let linkLostAt = 0; linkLostAt < 8; linkLostAt++) {
      const { reader, medium } = setUp(tapeOfRecords(20), { server, linkLostAt, aheadCounts: [2] });
      const records = [];
      const readOn = async () => {
        while (records.length < 20) records.push(await reader.read());
      };
      await t.throwsAsync(readOn, { code: LOST_LINK.code });
      t.deepEqual(records, medium.items.slice(0, medium.head));
    }
  });
}

test('without a record size, the buffer grows to fit a large record anywhere', async (t) => {
  const largest = 2 * USUAL_READ_BYTES + 1;
  for (let at = 0; at < 4; at++) {
    const layout = [4, 4, 4, 4, FILEMARK].with(at, largest);
    for (let reads = 1; reads <= layout.length; reads++) {
      const steps = Array(reads).fill('read');
      const options = { recordSize: undefined, plainSize: largest };
      await t.notThrowsAsync(compareWithPlainReads(() => tapeOf(layout), steps, {}, options));
    }
  }
});

test('a buffer that has grown stays large', async (t) => {
  const large = USUAL_READ_BYTES + 1;
  const { reader, device } = setUp(tapeOf([large, large]), {}, { recordSize: undefined });
  await reader.read();
  await reader.read();
  t.is(device.calls.filter((name) => name === 'bsr').length, 1);
});

test('a reader that wants only the first record fetches no other', async (t) => {
  const { reader, device } = setUp(tapeOfRecords(10));
  await reader.read();
  await reader.stop();
  t.deepEqual(device.calls, ['read']);
});

test('records that were fetched ahead are returned without waiting for the device', async (t) => {
  const gate = new Gate();
  const { reader, medium } = setUp(tapeOfRecords(10), { pace: gate.pace });
  await reader.read();
  await reader.read();
  gate.shut();
  t.deepEqual(reader.take(), medium.items[2]);
  t.false(await isPending(reader.read()));
});

test('reading ahead grows to fill the window, and no further', async (t) => {
  const items = recordsOf(Array(12).fill(BATCH_BYTES));
  const options = { recordSize: BATCH_BYTES, window: 3 * BATCH_BYTES };
  const { reader, medium } = setUp(new MemoryTape({ items }), {}, options);
  const ahead = [];
  for (let reads = 1; reads <= 6; reads++) {
    await reader.read();
    await turns(2);
    ahead.push(medium.head - reads);
  }
  t.deepEqual(ahead, [0, 3, 3, 3, 3, 3]);
});

test('a window smaller than a batch bounds the reading ahead too', async (t) => {
  const { reader, medium } = setUp(tapeOfRecords(50), {}, { window: 2 * RECORD_SIZE });
  for (let reads = 1; reads <= 20; reads++) {
    await reader.read();
    await turns(2);
    // One window's worth is ready while the next is fetched.
    t.true(medium.head - reads <= 4);
  }
});

test('stop fails when the records cannot be given back', async (t) => {
  for (let linkLostAt = 2; linkLostAt <= 6; linkLostAt++) {
    const { reader } = setUp(tapeOfRecords(20), { linkLostAt, aheadCounts: [2] });
    await reader.read();
    await reader.read();
    await t.throwsAsync(reader.stop(), { code: LOST_LINK.code });
  }
});

test('the end of the data is distinguished from an unreadable record', async (t) => {
  for (const [layout, expected] of [
    [[], true],
    [[UNREADABLE, 4, 4], false],
    [[UNREADABLE, 4], false],
    [[OVERSIZED], false],
  ]) {
    const { reader, device } = setUp(tapeOf(layout));
    const error = await t.throwsAsync(reader.read());
    t.is(await isEndOfData(device, error), expected);
  }
});
