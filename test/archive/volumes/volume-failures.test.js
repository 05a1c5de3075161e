// A VolumeWriter goes on only when a volume is merely full. All else must fail; writeVolumes checks the closing.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { tempFolder } from '../../support/folders.js';
import { FILEMARK, MemoryFile, MemoryTape } from '../../support/memory-media.js';
import { delayedBy } from '../../support/pace.js';
import {
  IO_ERROR,
  LOST_LINK,
  NO_SPACE,
  OUR_SERVER,
  ScriptedDevice,
  SHORT_WRITE,
  STOCK_IN_STEP,
  STOCK_PIPELINED,
} from '../../support/scripted-device.js';
import { BLOCK, checkWhole, tapeDevice, writeVolumes } from '../../support/scripted-volumes.js';

const RECORDS_PER_TAPE = 4;
const TAPE_BYTES = RECORDS_PER_TAPE * 2 * BLOCK;

/** Small tapes, of which the one at `index` follows `script`. */
const tapesWith = (index, script) => (asked) => tapeDevice(TAPE_BYTES, asked === index ? script : {});

/** Every record of the first three tapes, which the archive fills. */
function* everyRecord() {
  for (const index of [0, 1, 2]) {
    for (let at = 0; at < RECORDS_PER_TAPE; at++) yield { index, at };
  }
}

for (const server of [OUR_SERVER, STOCK_IN_STEP]) {
  for (const fault of [NO_SPACE, SHORT_WRITE]) {
    test(`${fault.name} at any record only changes the volume, with ${server.name}`, async (t) => {
      for (const { index, at } of everyRecord()) {
        const deviceFor = tapesWith(index, { server, faults: { [at]: fault } });
        await t.notThrowsAsync(checkWhole(await writeVolumes({ deviceFor })));
      }
    });
  }

  for (const fault of [IO_ERROR, LOST_LINK]) {
    test(`${fault.name} at any record fails, and no other volume is asked for, with ${server.name}`, async (t) => {
      for (const { index, at } of everyRecord()) {
        const deviceFor = tapesWith(index, { server, faults: { [at]: fault } });
        const { error, devices } = await writeVolumes({ deviceFor });
        t.is(error?.code, fault.code);
        t.is(devices.length, index + 1);
      }
    });
  }
}

test('a link that is lost at any call to a volume in use fails the archive', async (t) => {
  const { devices } = await writeVolumes({ verify: true, deviceFor: tapesWith() });
  for (const [index, { calls }] of devices.entries()) {
    for (let linkLostAt = 1; linkLostAt < calls.length; linkLostAt++) {
      const { error } = await writeVolumes({ verify: true, deviceFor: tapesWith(index, { linkLostAt }) });
      t.is(error?.code, LOST_LINK.code);
    }
  }
});

test('a later volume that fails before it is written to is asked for again', async (t) => {
  const result = await writeVolumes({ deviceFor: tapesWith(1, { linkLostAt: 0 }) });
  await checkWhole(result);
  t.deepEqual(result.numbers.slice(0, 4), [1, 2, 2, 3]);
});

test('a close that fails on any volume fails the archive', async (t) => {
  const { devices } = await writeVolumes({ deviceFor: tapesWith() });
  for (const index of devices.keys()) {
    const { error } = await writeVolumes({ deviceFor: tapesWith(index, { closeFails: 'ENOSPC' }) });
    t.is(error?.code, 'ENOSPC');
  }
});

test('a record that is taken behind a refused one fails the archive', async (t) => {
  for (const { index, at } of everyRecord()) {
    const deviceFor = tapesWith(index, { server: STOCK_PIPELINED, faults: { [at]: NO_SPACE } });
    // The archive is long enough to have a record behind each of these.
    const { error } = await writeVolumes({ deviceFor, sizes: [3000, 0, 700, 8192] });
    t.is(error?.code, 'ENOSPC');
  }
});

test('a gap that shows only in a later batch fails the archive too', async (t) => {
  // Each record is a batch of its own. The first is refused, and the second is answered long after it.
  const script = { server: STOCK_PIPELINED, faults: { 0: NO_SPACE }, pace: delayedBy([0, 5, 50]) };
  const deviceFor = (index) => tapeDevice(Infinity, index === 0 ? script : {});
  const { error } = await writeVolumes({ sizes: [2 ** 22], recordSize: 2 ** 19, window: 2 ** 20, deviceFor });
  t.is(error?.code, 'ENOSPC');
});

for (const whenFull of ['writes short', 'keeps quiet']) {
  test(`a file that ends inside a block and ${whenFull} fails the archive`, async (t) => {
    for (const capacity of [1, BLOCK - 1, 4 * BLOCK + 1, 5 * BLOCK + 100]) {
      const deviceFor = () => new ScriptedDevice(new MemoryFile({ capacity, whenFull }));
      const { error, devices } = await writeVolumes({ deviceFor });
      t.is(error?.code, 'ENOSPC');
      t.is(devices.length, 1);
    }
  });
}

test('an archive of one volume fails when that is full, and says how much arrived', async (t) => {
  const { error } = await writeVolumes({ nextVolume: undefined, deviceFor: tapesWith() });
  t.is(error.code, 'ENOSPC');
  t.regex(error.message, new RegExp(`\\(${TAPE_BYTES} bytes had arrived`));
});

test('an archive fails when its volumes run out', async (t) => {
  const { error } = await writeVolumes({ volumes: ['second'], nextVolume: undefined, deviceFor: tapesWith() });
  t.is(error.code, 'ERR_NO_VOLUME');
});

test('an archive that is extended fails if its own volume takes nothing', async (t) => {
  const deviceFor = (index) => tapeDevice(index === 0 ? 0 : Infinity);
  const { error } = await writeVolumes({ extending: Buffer.alloc(BLOCK), deviceFor });
  t.is(error?.code, 'ENOSPC');
});

test('a cancelled archive fails', async (t) => {
  const controller = new AbortController();
  const onProgress = () => controller.abort();
  const deviceFor = () => tapeDevice();
  const { error } = await writeVolumes({
    signal: controller.signal,
    onProgress,
    window: 1,
    pieceBytes: BLOCK,
    deviceFor,
  });
  t.is(error?.code, 'ABORT_ERR');
});

for (const format of ['gnu', 'pax']) {
  test(`verify reads each ${format} volume back, and leaves the head behind its filemark`, async (t) => {
    for (const label of [undefined, 'Monday']) {
      for (const [capacity, volumeSize] of [[TAPE_BYTES], [Infinity, TAPE_BYTES]]) {
        const deviceFor = (index) => tapeDevice(index === 1 ? 0 : capacity);
        const result = await writeVolumes({ format, label, volumeSize, verify: true, deviceFor });
        await checkWhole(result);
        for (const { medium } of result.devices.toSpliced(1, 1)) {
          t.is(medium.items.at(-1), FILEMARK);
          t.is(medium.head, medium.items.length);
        }
      }
    }
  });
}

function withLastBitFlipped(bytes) {
  const copy = Buffer.from(bytes);
  copy[copy.length - 1] ^= 1;
  return copy;
}

/** Says that it has stored the record at `at`, and stores another. */
class SpoilingTape extends MemoryTape {
  constructor(at) {
    super({ capacity: TAPE_BYTES });
    this.at = at;
  }

  write(record) {
    return super.write(this.head === this.at ? withLastBitFlipped(record) : record);
  }
}

test('verify finds one wrong bit in any record', async (t) => {
  for (const { index, at } of everyRecord()) {
    const deviceFor = (asked) => (asked === index ? new ScriptedDevice(new SpoilingTape(at)) : tapeDevice(TAPE_BYTES));
    const { error } = await writeVolumes({ verify: true, deviceFor });
    t.is(error?.code, 'ERR_VERIFY');
  }
});

/** Verify opens a file again by its address, so each volume is put on the disk when it is closed. */
function writeVerifiedFiles(change) {
  const path = join(tempFolder(), 'volume');
  class SavedDevice extends ScriptedDevice {
    async close() {
      await super.close();
      writeFileSync(path, change(this.medium.bytes));
    }
  }
  const deviceFor = () => new SavedDevice(new MemoryFile({ capacity: 7 * BLOCK, whenFull: 'keeps quiet' }));
  return writeVolumes({ verify: true, address: path, deviceFor });
}

test('verify accepts files that kept part of a refused record', async (t) => {
  await t.notThrowsAsync(checkWhole(await writeVerifiedFiles((bytes) => bytes)));
});

test('verify covers the part of a refused record that a file kept', async (t) => {
  const { error, devices } = await writeVerifiedFiles(withLastBitFlipped);
  t.is(error?.code, 'ERR_VERIFY');
  t.is(devices.length, 1);
});
