import test from 'ava';
import { existsSync, readFileSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { openDevice } from 'tapewire';
import { withDevice } from '../../support/devices.js';
import { MARK, reads, record, word } from '../../support/images.js';
import { testWith } from '../../support/needs.js';
import { run, tempFile } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

const imageOf = (...parts) => tempFile('a.tap', Buffer.concat(parts));
const firstReads = (path, count) => withDevice(path, {}, (device) => reads(device, count));

function append(path, text) {
  return withDevice(path, { access: 'write' }, async (device) => {
    await device.operate('eod');
    await device.write(Buffer.from(text));
  });
}

test.serial('a torn last record is never served, wherever it is cut, and an append does not hide it', async (t) => {
  const intact = Buffer.concat([record('one'), MARK, record('two')]);
  const torn = record('a record that was being written');
  for (let cut = 1; cut < torn.length; cut++) {
    const path = imageOf(intact, torn.subarray(0, cut));
    t.deepEqual(await firstReads(path, 4), ['one', '', 'two', 'EIO']);
    t.is(statSync(path).size, intact.length + cut);
    await append(path, 'new');
    t.deepEqual(await firstReads(path, 6), ['one', '', 'two', 'EIO', 'new', '']);
  }
});

const MIDDLE = record('damaged!');
const DAMAGED_RECORDS = {
  'a wrong trailing word': Buffer.concat([MIDDLE.subarray(0, -4), word(9)]),
  'a length that runs past the end': Buffer.concat([word(1 << 20), MIDDLE.subarray(4)]),
  'a zeroed trailing word': Buffer.concat([MIDDLE.subarray(0, -4), word(0)]),
  'a zeroed leading word': Buffer.concat([word(0), MIDDLE.subarray(4)]),
};

for (const [damage, damaged] of Object.entries(DAMAGED_RECORDS)) {
  const bytes = Buffer.concat([record('one'), damaged, record('two'), MARK, record('three'), MARK]);

  test.serial(`${damage} in the middle is one failed read, and what follows is served`, async (t) => {
    const path = imageOf(bytes);
    t.deepEqual(await firstReads(path, 5), ['one', 'EIO', 'two', '', 'three']);
    t.deepEqual(readFileSync(path), bytes);
  });

  test.serial(`${damage} in two places costs two records, and not what lies between them`, async (t) => {
    const [one, two, six] = ['1', '2', '6'].map((digit) => digit.repeat(512));
    const path = imageOf(record(one), damaged, MARK, record(two), damaged, record(six), MARK);
    t.deepEqual(await firstReads(path, 7), [one, 'EIO', '', two, 'EIO', six, '']);
  });

  test.serial(`${damage} in the middle stops an append, and what follows is kept`, async (t) => {
    const path = imageOf(bytes);
    await withDevice(path, { access: 'write' }, async (device) => {
      await t.throwsAsync(device.operate('eod'), { message: /a\.tap is damaged at byte 12/ });
      await t.throwsAsync(device.write(Buffer.from('x')), { message: /damaged/ });
    });
    t.deepEqual(readFileSync(path), bytes);
  });
}

test.serial('an image that is the data of a damaged record is not taken for part of the tape', async (t) => {
  const inner = Buffer.concat([record('in'), MARK, record('side'), MARK]);
  const damaged = Buffer.concat([word(1 << 20), record(inner).subarray(4)]);
  const [before, after] = ['a', 'b'].map((letter) => letter.repeat(inner.length));
  t.deepEqual(await firstReads(imageOf(record(before), damaged, record(after), MARK), 3), [before, 'EIO', after]);
});

/** Leaves the marker of a writer that died after it had synced so many bytes. */
function markAsCrashed(path, syncedTo) {
  const inode = String(statSync(path, { bigint: true }).ino);
  writeFileSync(`${path}.writing`, JSON.stringify({ version: 1, inode, syncedTo }));
}

const LOOKALIKES = {
  'a torn tail': {
    damaged: Buffer.concat([word(1 << 20), record('two').subarray(4)]),
    tail: record('a torn record').subarray(0, 9),
  },
  'an end marker': { damaged: Buffer.alloc(12, 0xff), tail: Buffer.alloc(0) },
};

for (const [lookalike, { damaged, tail }] of Object.entries(LOOKALIKES)) {
  for (const crashed of [false, true]) {
    test.serial(`damage is not taken for ${lookalike} after ${crashed ? 'a crash' : 'a clean close'}`, async (t) => {
      const kept = Buffer.concat([record('one'), damaged, record('three'), record('four'), MARK]);
      const path = imageOf(kept, tail);
      if (crashed) markAsCrashed(path, kept.length);
      t.deepEqual(await firstReads(path, 5), ['one', 'EIO', 'three', 'four', '']);
      await t.throwsAsync(append(path, 'new'), { message: /damaged at byte 12/ });
      t.deepEqual(readFileSync(path).subarray(0, kept.length), kept);
    });
  }
}

test.serial('one call of very many fixed blocks is stored and read whole', async (t) => {
  const bytes = seeded(3).bytes(20_000);
  await withDevice(imageOf(), { access: 'read-write' }, async (device) => {
    await device.operate('setblk', 2);
    t.is(await device.write(bytes), bytes.length);
    await device.operate('rewind');
    t.deepEqual(await device.read(30_000), bytes);
  });
});

function thirtyFilesOf100Records() {
  const file = [...Array(100).fill(record('x')), MARK];
  return Array(30).fill(file).flat();
}

function startOfSecondFile(path) {
  return withDevice(path, {}, async (device) => {
    await device.operate('fsf');
    return device.tell();
  });
}

const SPOILED_INDEXES = {
  missing: (indexFile) => rmSync(indexFile),
  'cut short': (indexFile) => truncateSync(indexFile, 300),
  damaged: (indexFile) => {
    const bytes = readFileSync(indexFile);
    writeFileSync(indexFile, bytes.fill(1, bytes.length - 900));
  },
};

for (const [state, spoil] of Object.entries(SPOILED_INDEXES)) {
  test.serial(`an index that is ${state} is rebuilt`, async (t) => {
    const path = imageOf(...thirtyFilesOf100Records());
    t.is(await startOfSecondFile(path), 101);
    const index = readFileSync(`${path}.index`);
    spoil(`${path}.index`);
    t.is(await startOfSecondFile(path), 101);
    t.deepEqual(readFileSync(`${path}.index`), index);
  });
}

test.serial('a stale index is rebuilt, though the image has its old size and time', async (t) => {
  const path = imageOf(...thirtyFilesOf100Records());
  t.is(await startOfSecondFile(path), 101);
  const { atime, mtime } = statSync(path);
  writeFileSync(path, Buffer.concat(thirtyFilesOf100Records().reverse()));
  utimesSync(path, atime, mtime);
  t.is(await startOfSecondFile(path), 1);
});

const NOT_IMAGES = {
  'a Commodore tape': 'C64-TAPE-RAW and so on',
  'a file of random bytes': seeded(2).bytes(5000),
  'the report of a test run': 'ok 1 - a test\n',
  'a file shorter than one word': 'ab',
};

for (const [kind, content] of Object.entries(NOT_IMAGES)) {
  test.serial(`${kind} is refused by name, and never written`, async (t) => {
    const path = imageOf(Buffer.from(content));
    await t.throwsAsync(openDevice(path, { access: 'write' }), { message: /a\.tap is not a SIMH tape image/ });
    t.deepEqual(readFileSync(path), Buffer.from(content));
    t.false(existsSync(`${path}.writing`));
  });
}

testWith('mtdump')("simh's mtdump reads our images", async (t) => {
  const path = imageOf();
  for (const text of ['odd', 'an even length']) await append(path, text);
  const { stdout } = await run('mtdump', [path]);
  t.regex(stdout, /length = 3 .*end of tape file 1.*length = 14 .*end of tape file 2.*End of physical tape/s);
});
