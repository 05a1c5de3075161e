// How an archive is spread over volumes of every size.
import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { decodeVolumeHeader } from '../../../dist/archive/tar/volume-header.js';
import { MemoryFile } from '../../support/memory-media.js';
import { anyDelays, delayedBy } from '../../support/pace.js';
import { OUR_SERVER, ScriptedDevice, STOCK_IN_STEP } from '../../support/scripted-device.js';
import { BLOCK, checkWhole, headerBytes, tapeDevice, writeVolumes } from '../../support/scripted-volumes.js';

const SEED = { seed: 7420, numRuns: 150 };
const HEADERS = [
  { format: 'gnu' },
  { format: 'gnu', label: 'Monday' },
  { format: 'pax' },
  { format: 'pax', label: 'Monday' },
];

const roundUp = (bytes, unit) => Math.ceil(bytes / unit) * unit;
const roundDown = (bytes, unit) => Math.floor(bytes / unit) * unit;
const fileDevice = (capacity, whenFull, script) => new ScriptedDevice(new MemoryFile({ capacity, whenFull }), script);

/** What can end a volume at `size` bytes, and how many bytes the volume then holds. */
const ENDINGS = [
  {
    name: 'volumeSize',
    optionsFor: (size) => ({ volumeSize: size, deviceFor: () => tapeDevice() }),
    holds: roundUp,
  },
  {
    name: 'a full tape',
    optionsFor: (size) => ({ deviceFor: () => tapeDevice(size) }),
    holds: roundDown,
  },
  {
    name: 'a file that keeps part of a record',
    optionsFor: (size) => ({ deviceFor: () => fileDevice(size, 'keeps quiet') }),
    holds: (size) => size,
  },
];

/** A volume that holds its header and a record's worth of bytes is sure to bring the archive nearer its end. */
function roomEnough(options) {
  return headerBytes(options) + options.recordSize;
}

async function checkVolumesOf(capacity, options) {
  const result = await writeVolumes(options);
  if (capacity <= headerBytes(options)) {
    assert.ok(result.error, 'volumes that hold no more than a header fail the archive');
    if (capacity > 0) assert.match(result.error.message, /no room even for its header/);
    return;
  }
  await checkWhole(result);
  const before = result.devices.slice(0, -1).map(({ medium }) => medium.bytes.length - headerBytes(options));
  const heldBeforeTheLast = before.reduce((sum, bytes) => sum + bytes, headerBytes(options));
  assert.ok(heldBeforeTheLast < result.stream.length, 'the last volume holds more than padding');
  for (const { medium } of result.devices.slice(0, -1)) assert.equal(medium.bytes.length, capacity);
}

for (const { name, optionsFor, holds } of ENDINGS) {
  for (const header of HEADERS) {
    const kind = header.label ? `labelled ${header.format}` : header.format;
    test(`${kind} volumes that end by ${name} hold the stream, at every ratio of volume to record`, async (t) => {
      for (const recordSize of [BLOCK, 2 * BLOCK, 3 * BLOCK, 4 * BLOCK]) {
        for (let size = BLOCK; size <= 9 * BLOCK; size += BLOCK) {
          const options = { ...header, ...optionsFor(size), recordSize };
          await t.notThrowsAsync(checkVolumesOf(holds(size, recordSize), options), `${size} by ${recordSize}`);
        }
      }
    });
  }
}

test('a volumeSize that is no whole number of blocks is rounded up to whole records', async (t) => {
  for (const volumeSize of [1025, 2047, 2049, 5000]) {
    const options = { recordSize: 1024, volumeSize, deviceFor: () => tapeDevice() };
    await t.notThrowsAsync(checkVolumesOf(roundUp(volumeSize, 1024), options));
  }
});

test('the first volume may end at any block of the archive', async (t) => {
  for (const header of HEADERS) {
    for (let blocks = 0; blocks <= 26; blocks++) {
      const deviceFor = (index) => tapeDevice(index === 0 ? blocks * BLOCK : Infinity);
      await t.notThrowsAsync(checkWhole(await writeVolumes({ ...header, recordSize: BLOCK, deviceFor })));
    }
  }
});

test('a header says which file goes on and from where, and names none between files', async (t) => {
  for (const [blocks, expected] of [
    [1, { name: 'file-0', left: 1024, offset: 0 }],
    [2, { name: 'file-0', left: 512, offset: 512 }],
    [3, { name: '.', left: 0, offset: 0 }],
    [4, { name: 'file-1', left: 100, offset: 0 }],
  ]) {
    const deviceFor = (index) => tapeDevice(index === 0 ? blocks * BLOCK : Infinity);
    const { devices } = await writeVolumes({ sizes: [1024, 100], recordSize: BLOCK, deviceFor });
    const { continuation } = await decodeVolumeHeader(async (size) => devices[1].medium.bytes.subarray(0, size));
    t.deepEqual(continuation, expected);
  }
});

test('any files fit on any mix of media, at any pace', async (t) => {
  const anyMedium = fc.record({
    kind: fc.constantFrom('tape', 'refuses', 'writes short', 'keeps quiet', 'takes nothing'),
    spareBlocks: fc.nat(12),
    server: fc.constantFrom(OUR_SERVER, STOCK_IN_STEP),
  });
  const anyCase = fc.record({
    header: fc.constantFrom(...HEADERS),
    recordSize: fc.integer({ min: 1, max: 5 }).map((blocks) => blocks * BLOCK),
    sizes: fc.array(fc.nat(4000), { minLength: 1, maxLength: 4 }),
    media: fc.array(anyMedium, { minLength: 1, maxLength: 8 }),
    window: fc.constantFrom(undefined, 1, 3000),
    pieceBytes: fc.constantFrom(Infinity, BLOCK, 700),
    delays: anyDelays,
  });
  const property = fc.asyncProperty(anyCase, async ({ header, media, delays, ...given }) => {
    const options = { ...header, ...given };
    const deviceFor = (index) => {
      if (index >= media.length) return tapeDevice();
      const { kind, spareBlocks, server } = media[index];
      const script = { server, pace: delayedBy(delays) };
      const capacity = roundUp(roomEnough(options), options.recordSize) + spareBlocks * BLOCK;
      if (kind === 'takes nothing') return tapeDevice(0, script);
      return kind === 'tape' ? tapeDevice(capacity, script) : fileDevice(capacity, kind, script);
    };
    await checkWhole(await writeVolumes({ ...options, deviceFor }));
  });
  await t.notThrowsAsync(fc.assert(property, SEED));
});

test('the batches in flight when a tape fills all go on the next one', async (t) => {
  const deviceFor = () => tapeDevice(900_000, { pace: delayedBy([5, 0, 2]) });
  const result = await writeVolumes({ sizes: [1_500_000, 10, 1_500_000], recordSize: 20 * BLOCK, deviceFor });
  await checkWhole(result);
  t.true(result.devices[0].mostFlights > 1);
});

test('a tape gets whole records only, the last one too', async (t) => {
  const { devices } = await writeVolumes({ recordSize: 4 * BLOCK, deviceFor: () => tapeDevice(12 * BLOCK) });
  const lengths = devices.flatMap(({ medium }) => medium.items.map(({ length }) => length));
  t.deepEqual(new Set(lengths), new Set([4 * BLOCK]));
});

test('a file that is written from its middle counts what it kept from there', async (t) => {
  const startsAt = 3 * BLOCK;
  const deviceFor = () => {
    const file = new MemoryFile({ bytes: Buffer.alloc(startsAt, 1), capacity: 10 * BLOCK, whenFull: 'keeps quiet' });
    file.seek(0, 'end');
    return new ScriptedDevice(file);
  };
  await t.notThrowsAsync(checkWhole(await writeVolumes({ deviceFor }), { startsAt }));
});

test('a volume that takes nothing is asked for again under the same number', async (t) => {
  const capacities = [0, 0, 8 * BLOCK, 0, Infinity];
  const result = await writeVolumes({ label: 'Monday', deviceFor: (index) => tapeDevice(capacities[index]) });
  await checkWhole(result);
  t.deepEqual(result.numbers, [1, 1, 1, 2, 2]);
});

test('fifty volumes in a row that take nothing end the writing, whatever the window', async (t) => {
  for (const window of [1, 1 << 20]) {
    const { error, devices } = await writeVolumes({ window, deviceFor: () => tapeDevice(0) });
    t.is(error.code, 'ENOSPC');
    t.is(devices.length, 50);
  }
});

test('an archive that fits the window passes a magazine of full tapes', async (t) => {
  const deviceFor = (index) => tapeDevice(index < 24 ? 0 : 1 << 20);
  const result = await writeVolumes({ window: 1 << 20, deviceFor });
  t.is(result.devices.length, 25);
  await t.notThrowsAsync(checkWhole(result));
});

test('volumes that take nothing do not add up across those that take something', async (t) => {
  const deviceFor = (index) => tapeDevice(index % 6 === 5 ? 8 * BLOCK : 0);
  await t.notThrowsAsync(checkWhole(await writeVolumes({ window: 1, deviceFor })));
});
