// What every address must do. It uses node:assert, so that it also runs inside the guest.
// Each check overwrites what is at the address and leaves a tape rewound, so they can run in any order.
import assert from 'node:assert/strict';
import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import * as tapewire from 'tapewire';
import { namesIn, restoredTree } from './archives.js';
import { withDevice } from './devices.js';
import { tempPath } from './folders.js';
import { seeded } from './random.js';
import { describeTree, plainTree } from './trees.js';

const OVERWRITING = { access: 'read-write', create: true, truncate: true };

async function roundTrip({ address, connect }, options) {
  const cwd = plainTree(1);
  await tapewire.createArchive(address, ['.'], { ...connect, cwd, ...options });
  assert.deepEqual(await restoredTree(address, connect), describeTree(cwd));
}

/** Stores a part of a new tree, and returns the options for more work on the two. */
async function storeMonday({ address, connect }) {
  const options = { ...connect, cwd: plainTree(1) };
  await tapewire.createArchive(address, ['big.bin', 'empty'], { ...options, label: 'monday', blockingFactor: 7 });
  return options;
}

function changeEmptyFile(cwd) {
  writeFileSync(join(cwd, 'empty'), 'no longer');
  utimesSync(join(cwd, 'empty'), 2e9, 2e9);
}

/** Stores the whole of a new tree, by way of an append, an update and a concatenation. */
async function storeInSteps(place) {
  const { address, connect } = place;
  const options = await storeMonday(place);
  await tapewire.appendToArchive(address, ['link'], { ...options, label: 'mon*', verify: true });
  changeEmptyFile(options.cwd);
  await tapewire.updateArchive(address, ['big.bin', 'empty'], options);
  const other = tempPath('other.tgz');
  await tapewire.createArchive(other, ['docs'], { cwd: options.cwd, compression: 'gzip' });
  await tapewire.concatenateArchives(address, [other], connect);
  return options;
}

async function storeTwoArchives({ address, noRewind, connect }) {
  const options = { ...connect, cwd: plainTree(1) };
  await tapewire.createArchive(noRewind, ['empty'], { ...options, verify: true });
  await tapewire.createArchive(address, ['link'], options);
  return options;
}

const skipFile = ({ noRewind, connect }) => withDevice(noRewind, connect, (device) => device.operate('fsf'));

const FOR_ALL = {
  async 'a device gives back what was written, and only a tape has a status'({ address, connect, isTape }) {
    const device = await tapewire.openDevice(address, { ...connect, ...OVERWRITING });
    for (const text of ['one', 'three']) assert.equal(await device.write(Buffer.from(text)), text.length);
    if (isTape) await device.operate('rewind');
    else await device.seek(0);
    for (const text of ['one', 'three', '']) assert.equal(String(await device.read(text.length || 9)), text);
    if (isTape) assert.equal((await device.status()).fileNumber, 1);
    else await assert.rejects(device.status(), { code: 'ENOTTY', operation: 'status', address });
    await device.close();
  },

  async 'a read is refused when it is too large, or the device is closed'({ address, connect }) {
    const device = await tapewire.openDevice(address, { ...connect, ...OVERWRITING });
    await assert.rejects(device.read(2 ** 24), { code: 'EINVAL' });
    await device.close();
    await assert.rejects(device.read(1), { code: 'EBADF' });
  },

  async 'a read stream gives what a write stream took'({ address, connect }) {
    const bytes = seeded(1).bytes(700_001);
    await pipeline(
      Readable.from([bytes.subarray(0, 5), bytes.subarray(5)]),
      tapewire.createWriteStream(address, { ...connect, recordSize: 65536 }),
    );
    assert.deepEqual(await buffer(tapewire.createReadStream(address, connect)), bytes);
  },

  'an archive in records of one block restores': (place) => roundTrip(place, { blockingFactor: 1, verify: true }),
  'an archive in records of 1 MiB restores': (place) => roundTrip(place, { blockingFactor: 2048 }),
  'a compressed archive restores': (place) => roundTrip(place, { compression: 'gzip', verify: true }),

  async 'a compressed archive takes no append'({ address, connect }) {
    const options = { ...connect, cwd: plainTree(1) };
    await tapewire.createArchive(address, ['.'], { ...options, compression: 'gzip' });
    await assert.rejects(tapewire.appendToArchive(address, ['empty'], options), { message: /compressed/ });
  },

  async 'an append under another label is refused'(place) {
    const options = await storeMonday(place);
    await assert.rejects(tapewire.appendToArchive(place.address, ['link'], { ...options, label: 'tue*' }), {
      code: 'ERR_LABEL',
    });
    assert.deepEqual(await namesIn(place.address, place.connect), ['monday', 'big.bin', 'empty']);
  },

  async 'a comparison notices a changed file'(place) {
    const options = await storeMonday(place);
    changeEmptyFile(options.cwd);
    await assert.rejects(tapewire.compareArchive(place.address, options), {
      code: 'ERR_INCOMPLETE',
      severity: 'inexact',
    });
  },

  async 'an append, an update and a concatenation each add to the end'(place) {
    const { cwd } = await storeInSteps(place);
    const names = await namesIn(place.address, place.connect);
    assert.deepEqual(names.slice(0, 6), ['monday', 'big.bin', 'empty', 'link', 'empty', 'docs/']);
    assert.deepEqual(await restoredTree(place.address, place.connect), describeTree(cwd));
  },
};

const FOR_FILES = {
  async 'members are deleted, and the others stay whole'(place) {
    const { address, connect } = place;
    const options = await storeInSteps(place);
    await tapewire.deleteFromArchive(address, ['empty', 'docs'], connect);
    assert.deepEqual(await namesIn(address, { ...connect, ignoreZeros: true }), ['monday', 'big.bin', 'link']);
    await tapewire.compareArchive(address, options);
  },
};

const FOR_STOCK_FILES = {
  async 'no member is deleted'(place) {
    const { address, connect } = place;
    await storeMonday(place);
    const names = await namesIn(address, connect);
    await assert.rejects(tapewire.deleteFromArchive(address, ['empty'], connect), { code: 'ENOTSUP' });
    assert.deepEqual(await namesIn(address, connect), names);
  },
};

const FOR_TAPES = {
  async 'no member is deleted'(place) {
    await storeMonday(place);
    await assert.rejects(tapewire.deleteFromArchive(place.address, ['empty'], place.connect), {
      code: 'ERR_WOULD_DESTROY',
    });
  },

  async 'a blocking factor that is too small for the records is explained'(place) {
    await storeMonday(place);
    await assert.rejects(namesIn(place.address, { ...place.connect, blockingFactor: 2 }), {
      code: 'ENOMEM',
      message: /buffer.*larger block size/,
    });
  },
};

const FOR_DRIVES = {
  async 'only the last archive on the tape takes an append'(place) {
    const { address, noRewind, connect } = place;
    const options = await storeTwoArchives(place);
    await assert.rejects(tapewire.appendToArchive(address, ['docs'], options), { code: 'ERR_WOULD_DESTROY' });
    assert.deepEqual(await namesIn(noRewind, connect), ['empty']);
    await skipFile(place);
    await tapewire.appendToArchive(address, ['empty'], options);
    await skipFile(place);
    assert.deepEqual(await namesIn(address, connect), ['link', 'empty']);
  },

  async 'a copy to an image and back keeps the second archive'(place) {
    const { address, connect } = place;
    const options = await storeTwoArchives(place);
    await skipFile(place);
    await tapewire.appendToArchive(address, ['empty'], options);
    const image = tempPath('copy.tap');
    await tapewire.copyData(address, image, connect);
    await tapewire.copyData(image, address, connect);
    await skipFile(place);
    assert.deepEqual(await namesIn(address, connect), ['link', 'empty']);
  },
};

/**
 * The checks for each kind of place, by title. Each takes `{ address, connect, isTape, noRewind }`: `address` goes back
 * to the beginning at each close, `connect` has the options that reach it, and `noRewind` is a drive's other name.
 */
export const ARCHIVE_CHECKS = {
  file: { ...FOR_ALL, ...FOR_FILES },
  stockFile: { ...FOR_ALL, ...FOR_STOCK_FILES },
  image: { ...FOR_ALL, ...FOR_TAPES },
  drive: { ...FOR_ALL, ...FOR_TAPES, ...FOR_DRIVES },
};
