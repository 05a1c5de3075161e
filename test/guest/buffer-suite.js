// Runs in the guest: the drive buffer in front of the real driver.
import assert from 'node:assert/strict';
import { createArchive, createReadStream, createWriteStream, extractArchive } from 'tapewire';
import { startServer } from 'tapewire/server';
import { openLocal } from '../../dist/devices/open-local.js';
import { tempFolder } from '../support/folders.js';
import { seeded } from '../support/random.js';
import { describeTree, plainTree } from '../support/trees.js';
import { newTape, quirk, runChecks, shell, withDrive } from './checks.js';

const MIB = 2 ** 20;
const DRIVE = '/dev/nst0';
const RECORD = 64 * 1024;
const server = await startServer({
  data: tempFolder(),
  tcp: '127.0.0.1:0',
  auth: false,
  drives: 0,
  devices: [DRIVE],
  driveBuffer: 2 * MIB,
});
const address = `${server.urls.tcp}${DRIVE}`;
const rewind = () => shell(`mt-st -f ${DRIVE} rewind`);

/** Returns the server's notices and buffer figures. */
async function store(bytes) {
  const said = { notices: [] };
  const stream = createWriteStream(address, {
    recordSize: RECORD,
    window: 2 * RECORD,
    onNotice: (text) => said.notices.push(text),
    onDriveBuffer: (figures) => Object.assign(said, figures),
  });
  await new Promise((resolve, reject) => stream.on('error', reject).end(bytes, resolve));
  return said;
}

async function readBack() {
  rewind();
  return Buffer.concat(await createReadStream(address).toArray());
}

async function roundTrip() {
  const bytes = seeded(1).bytes(6 * MIB);
  const { peakFill, notices } = await store(bytes);
  assert.ok(peakFill >= 1.5 * MIB);
  assert.deepEqual(notices, []);
  assert.ok(bytes.equals(await readBack()));
}

async function givesBackWhatWasReadAhead() {
  shell(`dd if=/dev/zero of=${DRIVE} bs=${RECORD} count=100 status=none`);
  rewind();
  await withDrive(address, {}, async (drive) => {
    for (let i = 0; i < 40; i++) await drive.read(RECORD);
  });
  assert.match(shell(`mt-st -f ${DRIVE} tell`), /At block 40\./);
}

async function spansTapesExactly() {
  const source = plainTree(2, 12 * MIB);
  const target = tempFolder();
  const load = (number) =>
    void shell(`quirk cartridge ${number}; mt-st -f ${DRIVE} rewind || mt-st -f ${DRIVE} rewind`);
  const nextVolume = ({ volume }) => {
    load(volume);
    return address;
  };
  newTape({ capacity: 8 * MIB });
  load(1);
  const { volumes } = await createArchive(address, ['.'], { nextVolume, blockingFactor: 128, cwd: source });
  load(1);
  await extractArchive(address, { nextVolume, cwd: target });
  assert.equal(volumes, 2);
  assert.deepEqual(describeTree(target), describeTree(source));
}

async function passesByWithoutEstimate() {
  quirk('no-memory');
  quirk('no-logs');
  const bytes = seeded(3).bytes(MIB);
  const { peakFill, notices } = await store(bytes);
  assert.equal(peakFill, 0);
  assert.match(notices.join(), /^writing without the drive buffer; the room left on the tape is not known[^;]*$/);
  assert.ok(bytes.equals(await readBack()));
}

/** Returns, for each batch that was stored, how many had been handed out by then. */
async function writeBatches(batches, { reserved }) {
  const drive = await openLocal(DRIVE, { access: 'write' });
  let handedOut = 0;
  const handedOutWhenStored = [];
  const source = {
    next() {
      const batch = batches[handedOut];
      if (batch) handedOut++;
      return batch;
    },
    stored: () => handedOutWhenStored.push(handedOut),
  };
  await drive.writeMany([Buffer.alloc(4096), Buffer.alloc(4096)]);
  await drive.reserveRoom(reserved);
  const refusal = await drive.writeBatches(source);
  await drive.close();
  return { refusal, handedOutWhenStored, written: (await readBack()).subarray(8192) };
}

const sixBatches = Array.from({ length: 6 }, (_, batch) => [0, 1, 2].map((at) => Buffer.alloc(4096, 3 * batch + at)));
const allOfThem = Buffer.concat(sixBatches.flat());

async function keepsNextBatchOnItsWay() {
  const { refusal, handedOutWhenStored, written } = await writeBatches(sixBatches, { reserved: 0 });
  assert.equal(refusal, undefined);
  assert.deepEqual(handedOutWhenStored, [2, 3, 4, 5, 6, 6]);
  assert.ok(written.equals(allOfThem));
}

async function writesNothingBehindRefusal() {
  newTape({ capacity: 6 * 4096 });
  const { refusal, written } = await writeBatches(sixBatches, { reserved: 0 });
  assert.equal(refusal.code, 'ENOSPC');
  assert.ok(written.equals(allOfThem.subarray(0, 5 * 4096)));
}

async function keepsOrderThroughWarning() {
  newTape({ capacity: 6 * 4096 });
  const { refusal, written } = await writeBatches(sixBatches, { reserved: MIB });
  assert.equal(refusal, undefined);
  assert.ok(written.equals(allOfThem));
}

await runChecks({
  'a stream goes through the buffer and comes back': roundTrip,
  'what was read ahead is given back': givesBackWhatWasReadAhead,
  'an archive spans two cartridges exactly': spansTapesExactly,
  'a drive that gives no estimate is written directly, with a notice': passesByWithoutEstimate,
  'the next batch is on its way while one is written': keepsNextBatchOnItsWay,
  'a batch on its way is not written behind a refused record': writesNothingBehindRefusal,
  'promised batches go through the early warning in order': keepsOrderThroughWarning,
});
await server.close();
