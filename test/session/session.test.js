// The request loop, as tapewire-rmt runs it.
import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { MARK } from '../support/images.js';
import { idleDataFolder } from '../support/in-process.js';
import { talkToRmt, tempFile, tempPath } from '../support/programs.js';

test.serial('a device error is a reply, and the session goes on', async (t) => {
  const file = tempPath('f');
  const replies = await talkToRmt(`R1\nO${file}\n0\nO${file}\n66\nW2\nabI6\n1\nS\nC\nO${file}\n0\nR9\n`);
  t.regex(replies, /^E9\n.*\nE2\n.*\nA0\nA2\nE25\n.*\nE25\n.*\nA0\nA0\nA2\nab$/);
});

test.serial('each way to ask for the version is answered', async (t) => {
  t.is(await talkToRmt(`O${tempFile('f', '')}\n0\nV\nv\nI-1\n0\n`), 'A0\nA2\nA1\nA1\n');
});

test.serial('broken framing is one reply and the end', async (t) => {
  const file = tempFile('f', 'ab');
  t.regex(await talkToRmt(`O${file}\n1\nW1\nzGarbage\nC\n`), /^A0\nA1\nE22\n.*\n$/);
  t.is(readFileSync(file, 'utf8'), 'zb');
});

test.serial('a write whose data is cut short is an error, and stores nothing', async (t) => {
  const file = tempFile('f', 'ab');
  t.regex(await talkToRmt(`O${file}\n1\nW9\nshort`), /^A0\nE5\n.*\n$/);
  t.is(readFileSync(file, 'utf8'), 'ab');
});

/** Writes two filemarks and rewinds, by BSD's numbers, and asks for the file number after each. */
const MARK_AND_REWIND = 'O/dev/rmt0\n2\nI0\n2\nsFI5\n1\nsF';
const MARKED_AND_REWOUND = 'A0\nA2\nA2\nA1\nA0\n';

test.serial('a dialect renumbers the operations', async (t) => {
  const { data } = await idleDataFolder(t);
  t.is(await talkToRmt(MARK_AND_REWIND, ['--data', data, '--dialect', 'freebsd']), MARKED_AND_REWOUND);
});

test.serial('the version 1 hello renumbers the operations', async (t) => {
  const { data } = await idleDataFolder(t);
  t.is(await talkToRmt(`I-1\n0\n${MARK_AND_REWIND}`, ['--data', data]), `A1\n${MARKED_AND_REWOUND}`);
});

test.serial('the extended operations go to the end of the data, and back by files', async (t) => {
  const { data, image } = await idleDataFolder(t);
  writeFileSync(image(), Buffer.concat([MARK, MARK]));
  const replies = await talkToRmt('O/dev/rmt0\n0\ni4\n1\nsFi5\n1\nsFi5\n1\nsF', ['--data', data]);
  t.is(replies, 'A0\nA1\nA2\nA1\nA1\nA1\nA0\n');
});

test.serial('a dialect renumbers the errors', async (t) => {
  t.regex(await talkToRmt(`O/${'x'.repeat(300)}\n0\n`, ['--dialect', 'solaris']), /^E78\n/);
});
