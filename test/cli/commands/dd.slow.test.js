import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { MARK, record, textsOn } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { tapewireWith, tempFile, tempPath } from '../../support/programs.js';

const IMAGE = Buffer.concat([record('odd'), record(Buffer.alloc(700_000, 1)), MARK, MARK, record('late'), MARK]);

/** Runs commands in a folder that contains the image as a.tap. */
function besideImage() {
  const image = tempFile('a.tap', IMAGE);
  return { image, ...tapewireWith({ cwd: dirname(image) }) };
}

test.serial('dd keeps records and marks from tape to tape', async (t) => {
  const { ok, attempt } = await workshop(t);
  const { stderr } = await attempt(`dd if=${tempFile('a.tap', IMAGE)} of=vault:/dev/rmt0`);
  t.regex(stderr, /^700007 bytes .* 3 records and 3 files/);
  const copy = tempPath('b.tap');
  await ok(`dd if=vault:/dev/rmt0 of=${copy}`);
  t.deepEqual(readFileSync(copy), IMAGE);
});

test.serial('dd from a tape to standard output copies one file', async (t) => {
  const { bytes } = await besideImage().attempt('dd if=a.tap');
  t.is(bytes.length, 700_003);
});

test.serial('dd cuts bytes into records of bs', async (t) => {
  const { server, attempt } = await workshop(t);
  await attempt('dd of=vault:/dev/rmt0 bs=2 status=none', 'abcde');
  t.deepEqual(textsOn(server.image())[0], ['ab', 'cd', 'e']);
});

test.serial('conv=sync pads the last record', async (t) => {
  const { server, attempt } = await workshop(t);
  await attempt('dd of=vault:/dev/rmt0 bs=2 conv=sync', 'abcde');
  t.deepEqual(textsOn(server.image())[0], ['ab', 'cd', 'e\0']);
});

test.serial('/dev/null replaces what was on the tape with an empty file', async (t) => {
  const { server, ok } = await workshop(t);
  writeFileSync(server.image(), IMAGE);
  await ok('dd if=/dev/null of=vault:/dev/rmt0');
  t.deepEqual(readFileSync(server.image()), MARK);
});

test.serial('an empty pipe is refused, and the tape stays as it was', async (t) => {
  const { image, attempt } = besideImage();
  const { status, stderr } = await attempt('dd of=a.tap', '');
  t.is(status, 2);
  t.regex(stderr, /the input is empty.*if=\/dev\/null/);
  t.deepEqual(readFileSync(image), IMAGE);
});

test.serial('dd says that a blank tape has nothing to copy', async (t) => {
  const { attempt } = await workshop(t);
  const { stderr } = await attempt(`dd if=${tempFile('blank.tap', '')} of=vault:/dev/rmt0`);
  t.regex(stderr, /the tape has no more files/);
});

for (const [place, items] of Object.entries({
  'alone on the tape': [],
  'behind a record': [record('good')],
  'behind a filemark': [record('good'), MARK],
})) {
  test.serial(`an unreadable last record ${place} is not taken for the end of the data`, async (t) => {
    const image = tempFile('a.tap', Buffer.concat([...items, record('bad!', 0x80000000)]));
    const { status, stderr } = await tapewireWith({}).attempt(`dd if=${image} of=${tempPath('b.tap')}`);
    t.is(status, 2);
    t.regex(stderr, /marked as bad/);
  });
}

test.serial('dd copies a last file that has no filemark, and then fails', async (t) => {
  const copy = tempPath('b.tap');
  const { status, stderr } = await tapewireWith({}).attempt(`dd if=${tempFile('a.tap', record('good'))} of=${copy}`);
  t.is(status, 2);
  t.regex(stderr, /cut short/);
  t.deepEqual(textsOn(copy), [['good'], []]);
});

const REFUSALS = [
  ['if=a.tap of=./a.tap', 1],
  ['skip=1', 1],
  ['bs=0', 1],
  ['files=2', 1],
  ['if=missing of=a.tap', 2],
  ['if=a.tap files=4', 2],
];

for (const [operands, status] of REFUSALS) {
  test.serial(`"dd ${operands}" ends with status ${status}, and leaves the image as it was`, async (t) => {
    const { image, attempt } = besideImage();
    t.like(await attempt(`dd ${operands}`), { status });
    t.deepEqual(readFileSync(image), IMAGE);
  });
}

test.serial('dd counts one byte and one record in the singular', async (t) => {
  const { stderr } = await besideImage().attempt('dd of=b.tap', 'a');
  t.regex(stderr, /^1 byte \(1 B\) in 1 record copied/);
});

test.serial('dd says that a tape has only 1 more file', async (t) => {
  const image = tempFile('one.tap', Buffer.concat([record('a'), MARK]));
  const { stderr } = await besideImage().attempt(`dd if=${image} files=2`);
  t.regex(stderr, /the tape has only 1 more file;/);
});
