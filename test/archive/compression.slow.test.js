import test from 'ava';
import { readFileSync, statSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { createArchive, extractArchive } from 'tapewire';
import { namesIn, newArchive, restoredTree } from '../support/archives.js';
import { testWith } from '../support/needs.js';
import { run, succeed, tempFile, tempFolder, tempPath } from '../support/programs.js';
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

for (const compression of ['gzip', 'bzip2', 'xz', 'zstd', 'lzip', 'lzop']) {
  const testWithTools = testWith('tar', compression);

  testWithTools(`GNU tar reads our ${compression} archives`, async (t) => {
    const archive = newArchive();
    await createArchive(archive, ['.'], { cwd: source, compression });
    t.like(await run('tar', ['-df', archive, '-C', source]), { status: 0 });
  });

  testWithTools(`${compression} on a tape is padded to whole records, and restores`, async (t) => {
    const image = tempPath('a.tap');
    await createArchive(image, ['.'], { cwd: source, compression, verify: true });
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

  for (const [damage, apply] of Object.entries(DAMAGE)) {
    testWithTools(`${compression} with ${damage} is an error`, async (t) => {
      const archive = tempFile('a.tar', apply(await compressedByGnuTar(compression)));
      await t.throwsAsync(restoredTree(archive), { message: /damaged|not a tar/ });
    });
  }
}

for (const compression of ['compress', 'lzma']) {
  testWith('tar', compression)(`${compression} is recognised on a tape, and read by GNU tar`, async (t) => {
    const image = tempPath('a.tap');
    const archive = newArchive();
    for (const address of [image, archive]) await createArchive(address, ['.'], { cwd: source, compression });
    t.deepEqual(await restoredTree(image), describeTree(source));
    t.like(await run('tar', [`--${compression}`, '-df', archive, '-C', source]), { status: 0 });
  });
}

for (const compression of ['gzip', 'bzip2', 'xz', 'zstd', 'lzip', 'lzop', 'lzma']) {
  testWith('tar', compression)(`other bytes behind ${compression} cost no member`, async (t) => {
    const archive = tempFile(
      'a.tar',
      Buffer.concat([await compressedByGnuTar(compression), Buffer.from('what an older file left')]),
    );
    const cwd = tempFolder();
    await extractArchive(archive, { cwd }).catch((error) => t.is(error.code, 'ERR_COMPRESSION'));
    t.deepEqual(describeTree(cwd), describeTree(source));
  });
}

function* inPieces(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

testWith('tar', 'zstd')(
  'zstd that begins with a frame to skip is recognised, in pieces and with padding',
  async (t) => {
    const skipped = Buffer.from('502a4d18' + '04000000' + '01020304', 'hex');
    const bytes = Buffer.concat([skipped, await compressedByGnuTar('zstd'), Buffer.alloc(700)]);
    t.deepEqual(await restoredTree(Readable.from(inPieces(bytes, 100))), describeTree(source));
  },
);

testWith('tar', 'lzma')('lzma with unusual settings is known by its suffix', async (t) => {
  const archive = tempPath('a.tar.lzma');
  await succeed('tar', ['-cf', archive, '-I', 'lzma --lzma1=lc=1,pb=0', '-C', source, '.']);
  t.deepEqual(await restoredTree(archive), describeTree(source));
});

test('gzip may come in several members, with every optional field, in pieces of any size', async (t) => {
  const archive = newArchive();
  await createArchive(archive, ['empty', 'link'], { cwd: source });
  const [first, ...others] = [...inPieces(readFileSync(archive), 700)].map((piece) => gzipSync(piece));
  const fields = Buffer.from('\x02\x00xxname\0comment\0cc', 'latin1');
  const withFields = Buffer.concat([
    first.subarray(0, 3),
    Buffer.of(30),
    first.subarray(4, 10),
    fields,
    first.subarray(10),
  ]);
  const bytes = Buffer.concat([gzipSync(''), withFields, Buffer.alloc(9), ...others]);
  for (const size of [1, 7, first.length, bytes.length]) {
    t.deepEqual(await namesIn(Readable.from(inPieces(bytes, size))), ['empty', 'link']);
  }
});

test('a gzip stream whose checksum alone is wrong is an error', async (t) => {
  const archive = newArchive();
  await createArchive(archive, ['empty'], { cwd: source, compression: 'gzip' });
  const bytes = readFileSync(archive);
  bytes[bytes.length - 6] ^= 1;
  await t.throwsAsync(namesIn(Readable.from([bytes])), { message: /checksum is wrong/ });
});

test('a compressor that fails at its end fails the archive', async (t) => {
  const options = { cwd: source, compression: { program: 'cat; false' } };
  await t.throwsAsync(createArchive(newArchive(), ['.'], options), { code: 'ERR_COMPRESSION' });
});
