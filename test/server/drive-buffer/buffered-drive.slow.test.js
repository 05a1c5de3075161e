import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { BufferedDrive } from '../../../dist/server/drive-buffer/buffered-drive.js';
import { FILEMARK, itemsOf, MemoryTape, recordsOf, UNREADABLE } from '../../support/memory-media.js';
import { anyDelays, delayedBy, Gate, isPending, turns } from '../../support/pace.js';
import { answerOf, IO_ERROR, NO_SPACE, ScriptedDevice, SHORT_WRITE } from '../../support/scripted-device.js';
import { anySteps, takeStep } from '../../support/scripted-relay.js';

const SEED = { seed: 7420, numRuns: 300 };
const MIB = 2 ** 20;
const RECORD = 128 * 1024;
/** As a local drive, it takes one call at a time, and tries every write that it is given. */
const LOCAL = { pipelined: false, goesOn: true };

/** `sure` gives the room that the drive is sure of, from the room that it has. */
function buffered(medium, size, { sure = (room) => room, buffersWrites = true, ...script } = {}) {
  const drive = new ScriptedDevice(medium, { server: LOCAL, ...script });
  drive.guaranteedRoom = async () => sure(medium.room);
  return { medium, drive, device: new BufferedDrive(drive, size, { buffersWrites }) };
}

const records = (count) => recordsOf(Array(count).fill(RECORD));

async function writeAll(device, all) {
  for (const record of all) await device.write(record);
}

test('any calls on a tape that fills give the answers and the contents of a drive without a buffer', async (t) => {
  const anyItem = fc.oneof(fc.integer({ min: 1, max: 7 }), fc.constantFrom(FILEMARK, UNREADABLE));
  const anyCase = fc.record({
    steps: anySteps,
    layout: fc.array(anyItem, { maxLength: 20 }),
    capacity: fc.nat(200),
    size: fc.constantFrom(1, 9000, MIB),
    share: fc.constantFrom(1, 0.5, 0),
    delays: anyDelays,
  });
  const property = fc.asyncProperty(anyCase, async ({ steps, layout, capacity, size, share, delays }) => {
    const tape = () => new MemoryTape({ items: itemsOf(layout), capacity });
    const sure = (room) => Math.floor(share * room);
    const { medium, drive, device } = buffered(tape(), size, { sure, pace: delayedBy(delays) });
    const model = new ScriptedDevice(tape());
    for (const step of steps) assert.deepEqual(await takeStep(device, step), await takeStep(model, step));
    assert.deepEqual(medium, model.medium);
    assert.ok(drive.mostFlights <= 1);
    assert.equal(device.bufferFigures().fill, 0);
  });
  await t.notThrowsAsync(fc.assert(property, SEED));
});

test('any reads give the records and the head of a drive without a buffer', async (t) => {
  const pool = records(7);
  const large = Buffer.alloc(RECORD + 1);
  const anyObstacle = fc.tuple(fc.nat(99), fc.constantFrom(FILEMARK, UNREADABLE, large));
  const anyAction = fc.oneof(
    { arbitrary: fc.constantFrom('read', 'readAhead'), weight: 30 },
    fc.constantFrom('readSmall', 'unread', 'tell', 'pause'),
  );
  const anyCase = fc.record({
    obstacles: fc.array(anyObstacle, { maxLength: 3 }),
    actions: fc.array(anyAction, { minLength: 20, maxLength: 90, size: 'max' }),
    size: fc.constantFrom(MIB, 4 * MIB),
    delays: anyDelays,
  });
  const property = fc.asyncProperty(anyCase, async ({ obstacles, actions, size, delays }) => {
    const items = Array.from({ length: 100 }, (_, index) => pool[index % pool.length]);
    for (const [at, obstacle] of obstacles) items[at] = obstacle;
    const { medium, drive, device } = buffered(new MemoryTape({ items }), size, { pace: delayedBy(delays) });
    const model = new ScriptedDevice(new MemoryTape({ items }));
    const compare = async (call) => assert.deepEqual(await answerOf(call(device)), await answerOf(call(model)));
    const act = {
      read: () => compare((one) => one.read(RECORD)),
      readSmall: () => compare((one) => one.read(10)),
      tell: () => compare((one) => one.tell()),
      pause: () => turns(20),
      async readAhead() {
        for (const record of await device.readAhead(RECORD, 3 * RECORD)) assert.equal(record, await model.read(RECORD));
      },
      async unread() {
        const { length } = await device.readAhead(RECORD, 3 * RECORD);
        await device.unread(length, length * RECORD);
      },
    };
    for (const action of actions) await act[action]();
    await device.close();
    assert.equal(medium.head, model.medium.head);
    assert.ok(drive.mostFlights <= 1);
    assert.equal(device.bufferFigures().fill, 0);
  });
  await t.notThrowsAsync(fc.assert(property, { ...SEED, numRuns: 100 }));
});

test('the drive starts only at the fill mark, runs until the buffer is empty, and then counts a stop', async (t) => {
  const { medium, device } = buffered(new MemoryTape(), 10 * MIB);
  await writeAll(device, records(56));
  await turns(50);
  t.is(medium.items.length, 0);
  await writeAll(device, records(1));
  await turns(50);
  t.is(medium.items.length, 57);
  t.deepEqual(device.bufferFigures(), { size: 10 * MIB, fill: 0, peakFill: 8 * MIB, stops: 1 });
});

test('a full buffer holds the writer up', async (t) => {
  const gate = new Gate();
  const { medium, device } = buffered(new MemoryTape(), 2 * MIB, { pace: gate.pace });
  const all = records(40);
  gate.shut();
  await writeAll(device, all.slice(0, 16));
  const rest = writeAll(device, all.slice(16));
  t.true(await isPending(rest));
  gate.open();
  await rest;
  await device.close();
  t.deepEqual(medium.items, all);
  t.is(device.bufferFigures().peakFill, 2 * MIB);
});

for (const [name, finish] of Object.entries({ filemark: (one) => one.operate('weof'), close: (one) => one.close() })) {
  test(`a ${name} is answered only when the drive has taken all before it`, async (t) => {
    const gate = new Gate();
    const { medium, device } = buffered(new MemoryTape(), 10 * MIB, { pace: gate.pace });
    const all = records(20);
    await writeAll(device, all);
    gate.shut();
    const finishing = finish(device);
    t.true(await isPending(finishing));
    gate.open();
    await finishing;
    t.deepEqual(medium.items.slice(0, 20), all);
  });

  for (const fault of [IO_ERROR, NO_SPACE, SHORT_WRITE]) {
    test(`${fault.name} behind the buffer fails the ${name} and all later calls, never as a full tape`, async (t) => {
      const all = records(20);
      for (let at = 0; at < all.length; at++) {
        const { medium, drive, device } = buffered(new MemoryTape(), 10 * MIB, { faults: { [at]: fault } });
        await writeAll(device, all);
        const loss = { code: 'EIO', message: /bytes arrived in the drive buffer but were not written/ };
        await t.throwsAsync(finish(device), loss);
        await t.throwsAsync(device.write(all[0]), loss);
        t.is(await device.reserveRoom(MIB), 0);
        if (name !== 'close') await t.throwsAsync(device.close(), loss);
        t.is(medium.items.length, fault === SHORT_WRITE ? at + 1 : at);
        t.is(drive.closes, 1);
      }
    });
  }
}

test('a fault that the drive reports when it is asked for its room fails the close', async (t) => {
  const sure = () => {
    throw Object.assign(new Error('a deferred error'), { code: 'EIO' });
  };
  const { device } = buffered(new MemoryTape(), MIB, { sure });
  await t.throwsAsync(device.write(Buffer.from('x')), { code: 'EIO' });
  await t.throwsAsync(device.close(), { code: 'EIO' });
});

test('what is promised to a client leaves out what the buffer holds', async (t) => {
  const { medium, device } = buffered(new MemoryTape({ capacity: 20 * MIB }), 100 * MIB);
  await writeAll(device, records(16));
  t.is(await device.reserveRoom(100 * MIB), 18 * MIB);
  t.is(medium.items.length, 0);
  await writeAll(device, records(136));
  t.is(await device.reserveRoom(100 * MIB), MIB);
});

test('a client that may not wait for its close is written straight through', async (t) => {
  const { medium, device } = buffered(new MemoryTape(), 10 * MIB, { buffersWrites: false });
  await writeAll(device, records(3));
  t.is(medium.items.length, 3);
});

test('reading fills the buffer, and the drive starts again only when most of it has been used', async (t) => {
  const [record] = records(1);
  const { medium, device } = buffered(new MemoryTape({ items: Array(500).fill(record) }), 10 * MIB);
  const headAfter = async (reads) => {
    for (let i = 0; i < reads; i++) await device.read(RECORD);
    await turns(50);
    return medium.head;
  };
  t.is(await headAfter(15), 15);
  t.is(await headAfter(1), 88);
  t.is(await headAfter(55), 88);
  t.true((await headAfter(2)) > 130);
  t.is(device.bufferFigures().stops, 2);
  t.is(await device.tell(), 73);
});
