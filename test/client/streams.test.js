import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createWriteStream } from 'tapewire';
import { MARK, record } from '../support/images.js';
import { serveInProcess } from '../support/in-process.js';

test('an empty stream replaces what was on the tape with an empty file', async (t) => {
  const { urls, token, image } = await serveInProcess(t);
  writeFileSync(image(), Buffer.concat([record('old'), MARK]));
  await pipeline(Readable.from([]), createWriteStream(`${urls.tcp}/dev/rmt0`, { token }));
  t.deepEqual(readFileSync(image()), MARK);
});
