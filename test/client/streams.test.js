import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createReadStream, createWriteStream } from 'tapewire';
import { tempFile } from '../support/folders.js';
import { MARK, record } from '../support/images.js';
import { serveInProcess } from '../support/in-process.js';

test('an empty stream replaces what was on the tape with an empty file', async (t) => {
  const { urls, token, image } = await serveInProcess(t);
  writeFileSync(image(), Buffer.concat([record('old'), MARK]));
  await pipeline(Readable.from([]), createWriteStream(`${urls.tcp}/dev/rmt0`, { token }));
  t.deepEqual(readFileSync(image()), MARK);
});

test('a read stream gives the records of a file without a filemark, and then fails', async (t) => {
  const chunks = [];
  const reading = createReadStream(tempFile('a.tap', record('half'))).forEach((chunk) => chunks.push(String(chunk)));
  await t.throwsAsync(reading, { code: 'ERR_TRUNCATED' });
  t.deepEqual(chunks, ['half']);
});

test('a read stream is empty at a filemark, and fails at the end of the data', async (t) => {
  const { urls, token, image } = await serveInProcess(t);
  writeFileSync(image(), MARK);
  const read = () => text(createReadStream(`${urls.tcp}/dev/nrmt0`, { token }));
  t.is(await read(), '');
  await t.throwsAsync(read(), { message: /the tape has no more files/ });
});

test('a read stream fails on a blank tape', async (t) => {
  await t.throwsAsync(text(createReadStream(tempFile('a.tap', ''))), { message: /the tape has no more files/ });
});
