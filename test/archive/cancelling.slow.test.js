import test from 'ava';
import { closeSync, existsSync, openSync, truncateSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { compareArchive, createArchive, extractArchive } from 'tapewire';
import { namesIn, newArchive } from '../support/archives.js';
import { craftedArchive } from '../support/crafted.js';
import { tempFolder } from '../support/folders.js';
import { plainTree } from '../support/trees.js';

/** A stream that never finishes its first write. */
function stalledOutput(onStall) {
  return new Writable({
    write() {
      setImmediate(onStall);
    },
  });
}

const WRITERS = {
  createArchive: (output, signal) => createArchive(output, ['.'], { cwd: plainTree(1), signal }),
  extractArchive: (output, signal) => extractArchive(craftedArchive(['a']), { output, signal }),
};

for (const [name, writeTo] of Object.entries(WRITERS)) {
  test(`${name} can be cancelled while its output stalls`, async (t) => {
    const stop = new AbortController();
    const output = stalledOutput(() => stop.abort());
    await t.throwsAsync(writeTo(output, stop.signal), { code: 'ABORT_ERR' });
  });

  test(`${name} fails when its stalled output is destroyed`, async (t) => {
    const output = stalledOutput(() => output.destroy());
    await t.throwsAsync(writeTo(output), { code: 'EPIPE' });
  });
}

test('extractArchive can be cancelled while its input stalls', async (t) => {
  const stop = new AbortController();
  const input = new Readable({ read: () => stop.abort() });
  await t.throwsAsync(extractArchive(input, { cwd: tempFolder(), signal: stop.signal }), { code: 'ABORT_ERR' });
});

test('a cancelled archive never reads as a whole one', async (t) => {
  const archive = newArchive();
  const stop = new AbortController();
  const options = { cwd: plainTree(1, 8_000_000), signal: stop.signal, onProgress: () => stop.abort() };
  const error = await t.throwsAsync(createArchive(archive, ['.'], options));
  t.like(error, { code: 'ABORT_ERR', operation: 'create', address: archive });
  t.true(existsSync(archive));
  await t.throwsAsync(namesIn(archive), { code: 'ERR_TRUNCATED' });
});

/** An archive of one file, which is a hole of a terabyte. */
async function hugeHole() {
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'hole'), '');
  truncateSync(join(cwd, 'hole'), 2 ** 40);
  const archive = newArchive();
  await createArchive(archive, ['hole'], { cwd, sparse: true });
  return { cwd, archive };
}

const LONG_LOOPS = {
  'writing a hole out': ({ archive }, signal) => {
    const output = new Writable({ write: (_bytes, _encoding, done) => done() });
    return extractArchive(archive, { output, signal });
  },
  'handing a hole to a function': ({ archive }, signal) => {
    const eachFile = (_member, content) => finished(Readable.from(content).resume());
    return extractArchive(archive, { eachFile, signal });
  },
  'storing a hole as zeros': ({ cwd }, signal) => createArchive('/dev/null', ['hole'], { cwd, signal }),
  'compressing a hole': ({ cwd }, signal) =>
    createArchive(newArchive(), ['hole'], { cwd, signal, compression: 'gzip' }),
  'waiting for a compressor that takes nothing': ({ cwd }, signal) =>
    createArchive(newArchive(), ['hole'], { cwd, signal, compression: { program: 'sleep 999' } }),
  'reading what a decompressor gives without end': ({ archive }, signal) =>
    namesIn(archive, { signal, ignoreZeros: true, compression: { program: 'cat /dev/zero #' } }),
};

for (const [loop, start] of Object.entries(LONG_LOOPS)) {
  test.serial(`${loop} stops on a signal`, async (t) => {
    const files = await hugeHole();
    await t.throwsAsync(start(files, AbortSignal.timeout(100)), { code: 'ABORT_ERR' });
  });
}

test('comparing passes a hole without reading it, and still finds data that has come into it', async (t) => {
  const { cwd, archive } = await hugeHole();
  await t.notThrowsAsync(compareArchive(archive, { cwd }));
  const fd = openSync(join(cwd, 'hole'), 'r+');
  writeSync(fd, 'x', 2 ** 39);
  closeSync(fd);
  const { problems } = await t.throwsAsync(compareArchive(archive, { cwd }));
  t.true(problems.some(({ reason }) => reason === 'the contents differ'));
});
