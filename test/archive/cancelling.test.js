import test from 'ava';
import { existsSync } from 'node:fs';
import { Readable, Writable } from 'node:stream';
import { createArchive, extractArchive } from 'tapewire';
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
