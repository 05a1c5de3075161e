// What every address must do. It uses node:assert, so that it also runs inside the guest.
import assert from 'node:assert/strict';
import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import * as tapewire from 'tapewire';
import { tempFolder } from './folders.js';
import { seeded } from './random.js';
import { describeTree, plainTree } from './trees.js';

export async function namesIn(address, options) {
  const names = [];
  for await (const { name } of tapewire.listArchive(address, options)) names.push(name);
  return names;
}

async function deviceContract(address, connect, isTape) {
  const device = await tapewire.openDevice(address, { ...connect, access: 'read-write', create: true, truncate: true });
  for (const text of ['one', 'three']) assert.equal(await device.write(Buffer.from(text)), text.length);
  await (isTape ? device.operate('rewind') : device.seek(0));
  for (const text of ['one', 'three', '']) assert.equal(String(await device.read(text.length || 9)), text);
  if (isTape) assert.equal((await device.status()).fileNumber, 1);
  else await assert.rejects(device.status(), { code: 'ENOTTY', operation: 'status', address });
  await assert.rejects(device.read(2 ** 24), { code: 'EINVAL' });
  await device.close();
  await assert.rejects(device.read(1), { code: 'EBADF' });
}

async function streams(address, connect) {
  const bytes = seeded(1).bytes(700_001);
  await pipeline(
    Readable.from([bytes.subarray(0, 5), bytes.subarray(5)]),
    tapewire.createWriteStream(address, { ...connect, recordSize: 65536 }),
  );
  assert.deepEqual(await buffer(tapewire.createReadStream(address, connect)), bytes);
}

/** `address` starts from the beginning at each open. For a tape, `noRewind` is its other name, if it has one. */
export async function archiveSuite(address, { connect = {}, isTape = false, noRewind } = {}) {
  await deviceContract(address, connect, isTape);
  await streams(address, connect);
  const cwd = plainTree(1);
  const options = { ...connect, cwd };
  const restoresWhole = async () => {
    const target = tempFolder();
    await tapewire.extractArchive(address, { ...connect, cwd: target });
    assert.deepEqual(describeTree(target), describeTree(cwd));
  };
  for (const more of [
    { blockingFactor: 1, verify: true },
    { blockingFactor: 2048 },
    { compression: 'gzip', verify: true },
  ]) {
    await tapewire.createArchive(address, ['.'], { ...options, ...more });
    await restoresWhole();
  }
  await assert.rejects(tapewire.appendToArchive(address, ['empty'], options), { message: /compressed/ });

  await tapewire.createArchive(address, ['big.bin', 'empty'], { ...options, label: 'monday', blockingFactor: 7 });
  await assert.rejects(tapewire.appendToArchive(address, ['link'], { ...options, label: 'tue*' }), {
    code: 'ERR_LABEL',
  });
  await tapewire.appendToArchive(address, ['link'], { ...options, label: 'mon*', verify: true });
  writeFileSync(join(cwd, 'empty'), 'no longer');
  utimesSync(join(cwd, 'empty'), 2e9, 2e9);
  await assert.rejects(tapewire.compareArchive(address, options), { code: 'ERR_INCOMPLETE', severity: 'inexact' });
  await tapewire.updateArchive(address, ['big.bin', 'empty'], options);
  const other = join(plainTree(2), 'other.tgz');
  await tapewire.createArchive(other, ['docs'], { cwd, compression: 'gzip' });
  await tapewire.concatenateArchives(address, [other], connect);
  assert.deepEqual((await namesIn(address, connect)).slice(0, 6), [
    'monday',
    'big.bin',
    'empty',
    'link',
    'empty',
    'docs/',
  ]);
  await restoresWhole();

  if (isTape) {
    await assert.rejects(tapewire.deleteFromArchive(address, ['empty'], connect), { code: 'ERR_WOULD_DESTROY' });
    await assert.rejects(namesIn(address, { ...connect, blockingFactor: 2 }), {
      code: 'ENOMEM',
      message: /buffer.*larger block size/,
    });
  } else {
    await tapewire.deleteFromArchive(address, ['empty', 'docs'], connect);
    assert.deepEqual(await namesIn(address, { ...connect, ignoreZeros: true }), ['monday', 'big.bin', 'link']);
    await tapewire.compareArchive(address, options);
  }
  if (!noRewind) return;
  await tapewire.createArchive(noRewind, ['empty'], { ...options, verify: true });
  await tapewire.createArchive(address, ['link'], options);
  await assert.rejects(tapewire.appendToArchive(address, ['docs'], options), { code: 'ERR_WOULD_DESTROY' });
  assert.deepEqual(await namesIn(noRewind, connect), ['empty']);
  const device = await tapewire.openDevice(noRewind, connect);
  await device.operate('fsf').finally(() => device.close());
  await tapewire.appendToArchive(address, ['empty'], options);
  await tapewire.copyData(address, `${other}.tap`, connect);
  await tapewire.copyData(`${other}.tap`, address, connect);
  const copy = await tapewire.openDevice(noRewind, connect);
  await copy.operate('fsf').finally(() => copy.close());
  assert.deepEqual(await namesIn(address, connect), ['link', 'empty']);
}
