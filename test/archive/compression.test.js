import test from 'ava';
import { readFileSync, statSync } from 'node:fs';
import { createArchive } from 'tapewire';
import { newArchive, restoredTree } from '../support/archives.js';
import { testWith } from '../support/needs.js';
import { run, succeed, tempFile, tempPath } from '../support/programs.js';
import { describeTree, plainTree } from '../support/trees.js';

const source = plainTree(2);

async function compressedByGnuTar(compression) {
  const archive = newArchive();
  await succeed('tar', ['-cf', archive, `--${compression}`, '-C', source, '.']);
  return readFileSync(archive);
}

const DAMAGE = {
  'a missing end': (bytes) => bytes.subarray(0, -3),
  'a flipped bit': (bytes) => {
    bytes[bytes.length >> 1] ^= 1;
    return bytes;
  },
};

for (const compression of ['gzip', 'bzip2', 'xz', 'zstd']) {
  const testWithTools = testWith('tar', compression);

  testWithTools(`GNU tar reads our ${compression} archives`, async (t) => {
    const archive = newArchive();
    await createArchive(archive, ['.'], { cwd: source, compression });
    t.like(await run('tar', ['-df', archive, '-C', source]), { status: 0 });
  });

  testWithTools(`${compression} on a tape is padded to whole records, and restores`, async (t) => {
    const image = tempPath('a.tap');
    await createArchive(image, ['.'], { cwd: source, compression });
    // A record takes 8 more bytes in an image, and a filemark takes 4.
    t.is(statSync(image).size % 10248, 4);
    t.deepEqual(await restoredTree(image), describeTree(source));
  });

  testWithTools(`${compression} from GNU tar is recognised, and may be padded`, async (t) => {
    const bytes = await compressedByGnuTar(compression);
    const padding = Buffer.alloc(10240 - (bytes.length % 10240));
    const archive = tempFile('a.tar', Buffer.concat([bytes, padding]));
    t.deepEqual(await restoredTree(archive), describeTree(source));
  });

  for (const [damage, spoil] of Object.entries(DAMAGE)) {
    testWithTools(`${compression} with ${damage} is an error`, async (t) => {
      const archive = tempFile('a.tar', spoil(await compressedByGnuTar(compression)));
      await t.throwsAsync(restoredTree(archive), { message: /damaged|not a tar/ });
    });
  }
}

test('a compressor that fails at its end fails the archive', async (t) => {
  const options = { cwd: source, compression: { program: 'cat; false' } };
  await t.throwsAsync(createArchive(newArchive(), ['.'], options), { code: 'ERR_COMPRESSION' });
});
