import test from 'ava';
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { createReadStream } from 'tapewire';
import { withDevice } from '../../support/devices.js';
import { MARK, reads, record } from '../../support/images.js';
import { tempFile, tempPath } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

const FILES = [['first', 'second'], ['third']];
const WHOLE = ['first', 'second', '', 'third', ''];
const SECOND_AT = record('first').length;

function write(path, files, place = 'rewind') {
  return withDevice(path, { access: 'write', create: true }, async (device) => {
    await device.operate(place);
    for (const records of files) {
      for (const text of records) await device.write(Buffer.from(text));
      await device.operate('weof');
    }
  });
}

async function newTape(files = FILES) {
  const path = tempPath('a.tap');
  await write(path, files);
  return path;
}

const readsOf = (path, count = WHOLE.length) => withDevice(path, {}, (device) => reads(device, count));

/** Changes an image as a failing disk does, which leaves its time alone. */
function decay(path, change) {
  const stamp = tempFile('stamp', '');
  execFileSync('touch', ['-r', path, stamp]);
  const bytes = fs.readFileSync(path);
  fs.writeFileSync(path, change(bytes));
  execFileSync('touch', ['-r', stamp, path]);
}

const flipAt = (at) => (bytes) => bytes.fill(bytes[at] ^ 1, at, at + 1);
const flipSecond = flipAt(SECOND_AT + 5);

function copyOf(path, suffixes = ['', '.sums']) {
  const copy = tempPath('a.tap');
  for (const suffix of suffixes) fs.writeFileSync(copy + suffix, fs.readFileSync(path + suffix));
  return copy;
}

test('a changed byte is one failed read, which names the record', async (t) => {
  const path = await newTape();
  decay(path, flipSecond);
  t.deepEqual(await readsOf(path), ['first', 'EIO', '', 'third', '']);
  await withDevice(path, {}, async (device) => {
    await device.operate('fsr');
    await t.throwsAsync(device.read(100), { message: /the record at byte 14 of a\.tap has changed/ });
  });
});

test('no flipped bit, wherever it is, gives other bytes without an error', async (t) => {
  const path = await newTape();
  const { size } = fs.statSync(path);
  const padding = [9, SECOND_AT + record('second').length + MARK.length + 9];
  for (let at = 0; at < size; at++) {
    decay(path, flipAt(at));
    const results = await readsOf(path).catch(({ code }) => [code]);
    if (padding.includes(at)) t.deepEqual(results, WHOLE);
    else t.regex(results.find((result, i) => result !== WHOLE[i]) ?? 'no error', /^E[A-Z]+$/, `byte ${at}`);
    decay(path, flipAt(at));
  }
});

test('a stream, which reads many records at once, stops at the changed one', async (t) => {
  const random = seeded(1);
  const records = Array.from({ length: 1200 }, () => random.bytes(1000));
  const path = await newTape([records]);
  decay(path, flipAt(1100 * 1008 + 500));
  const chunks = [];
  const reading = async () => {
    for await (const chunk of createReadStream(path)) chunks.push(chunk);
  };
  await t.throwsAsync(reading, { code: 'EIO' });
  const received = Buffer.concat(chunks);
  t.true(received.equals(Buffer.concat(records.slice(0, 1100)).subarray(0, received.length)));
});

test('a record that has become zeros does not read as filemarks', async (t) => {
  const path = await newTape();
  decay(path, (bytes) => bytes.fill(0, SECOND_AT, SECOND_AT + record('second').length));
  t.deepEqual(await readsOf(path, 2), ['first', 'EIO']);
});

test('an image that is cut between two records is an error where it ends', async (t) => {
  const path = await newTape();
  decay(path, (bytes) => bytes.subarray(0, SECOND_AT));
  t.deepEqual(await readsOf(path, 2), ['first', 'EIO']);
});

test('a copy with new times keeps its checksums', async (t) => {
  const path = await newTape();
  t.deepEqual(await readsOf(copyOf(path)), WHOLE);
  decay(path, flipSecond);
  const copy = copyOf(path);
  fs.utimesSync(copy, 1000, 1000);
  for (const open of ['first', 'second']) t.deepEqual(await readsOf(copy, 2), ['first', 'EIO'], open);
});

test('a copy that broke off behind a filemark is an error there, and a shorter tape from an emulator is not', async (t) => {
  const path = await newTape();
  const firstFile = Buffer.concat([record('first'), record('second'), MARK]);
  for (const [bytes, expected] of [
    [firstFile, ['first', 'second', '', 'EIO']],
    [Buffer.concat([record('first'), MARK]), ['first', '', '']],
    [Buffer.concat([record('FIRST'), record('2'), MARK]), ['FIRST', '2', '', '']],
  ]) {
    const copy = copyOf(path);
    fs.writeFileSync(copy, bytes);
    for (const open of ['first', 'second']) t.deepEqual(await readsOf(copy, expected.length), expected, open);
  }
});

test('an image that was only touched is checked again once it has been read', async (t) => {
  const path = await newTape();
  fs.utimesSync(path, 2e9, 2e9);
  t.deepEqual(await readsOf(path), WHOLE);
  decay(path, flipAt(fs.statSync(path).size - 12));
  t.deepEqual(await readsOf(path, 4), ['first', 'second', '', 'EIO']);
});

for (const [what, text] of [
  ['the same size', 'SECOND'],
  ['another size', 'a longer record'],
]) {
  test(`an image that an emulator has rewritten at ${what} opens, and what is added is checked`, async (t) => {
    const path = await newTape();
    fs.writeFileSync(path, Buffer.concat([record('first'), record(text), MARK, record('third'), MARK]));
    fs.utimesSync(path, 2e9, 2e9);
    t.deepEqual(await readsOf(path), ['first', text, '', 'third', '']);
    await write(path, [['added']], 'eod');
    decay(path, flipAt(fs.statSync(path).size - 12));
    t.deepEqual(await readsOf(path, 6), ['first', text, '', 'third', '', 'EIO']);
  });
}

test('an image without checksums opens, and reading makes none', async (t) => {
  const path = copyOf(await newTape(), ['']);
  t.deepEqual(await readsOf(path), WHOLE);
  t.false(fs.existsSync(`${path}.sums`));
});

test('records that replace others get checksums of their own', async (t) => {
  const path = await newTape();
  await write(path, [['THIRD']], 'fsf');
  t.deepEqual(await readsOf(path), ['first', 'second', '', 'THIRD', '']);
  decay(path, flipSecond);
  t.deepEqual(await readsOf(path, 2), ['first', 'EIO']);
});

test('after a crash, the records that were written are checked', async (t) => {
  const path = await newTape();
  let crashed;
  await withDevice(path, { access: 'write' }, async (device) => {
    for (const text of ['FIRST', 'SECOND']) await device.write(Buffer.from(text));
    crashed = copyOf(path);
  });
  t.deepEqual(await readsOf(crashed, 2), ['FIRST', 'SECOND']);
  decay(crashed, flipSecond);
  t.deepEqual(await readsOf(crashed, 2), ['FIRST', 'EIO']);
});

for (const [what, harm] of [
  ['deleted', (path) => fs.rmSync(path)],
  ['shortened', (path) => fs.truncateSync(path, 4)],
  ['replaced', (path) => fs.renameSync(copyOf(path, ['']), path)],
]) {
  test(`an image that is ${what} while it is written fails the transfer`, async (t) => {
    const path = await newTape();
    const writing = withDevice(path, { access: 'write' }, async (device) => {
      await device.write(Buffer.from('one'));
      harm(path);
      await device.write(Buffer.from('two'));
    });
    await t.throwsAsync(writing, { code: 'EIO', message: new RegExp(what) });
  });
}
