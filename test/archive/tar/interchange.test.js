// GNU tar and bsdtar restore what we write, and we restore what they write.
import test from 'ava';
import { closeSync, createReadStream, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import tarStream from 'tar-stream';
import { compareArchive, createArchive, extractArchive, listArchive, nameToBytes } from 'tapewire';
import { encodeHeader } from '../../../dist/archive/tar/encode-header.js';
import { bareMember } from '../../../dist/archive/tar/member.js';
import { newArchive } from '../../support/archives.js';
import { awkwardTree, describeXattrs } from '../../support/awkward-tree.js';
import { testWith } from '../../support/needs.js';
import { bash, succeed, tempFile, tempFolder } from '../../support/programs.js';
import { describeTree, plainTree } from '../../support/trees.js';

/** Only pax keeps fractions of a second. */
const facts = (root, { pax }) => describeTree(root, { times: pax ? 'nanoseconds' : 'seconds', owners: true });

const RESTORERS = {
  tar: (archive, cwd) => succeed('tar', ['-xpf', archive, '--xattrs', '-C', cwd]),
  bsdtar: (archive, cwd) => succeed('bsdtar', ['-xpf', archive, '-C', cwd]),
  ours: (archive, cwd) => extractArchive(archive, { cwd, preservePermissions: true }),
};
const testWithBothTars = testWith('tar', 'bsdtar', 'getfattr');

for (const format of ['gnu', 'pax', 'ustar']) {
  testWithBothTars(`all three restore our ${format} archives`, async (t) => {
    const pax = format === 'pax';
    for (let seed = 1; seed <= 4; seed++) {
      const source = awkwardTree(seed, { plain: format === 'ustar', xattrs: pax });
      const archive = newArchive();
      await createArchive(archive, ['.'], { cwd: source, format, sparse: format !== 'ustar' && seed > 1 });
      await compareArchive(archive, { cwd: source });
      for (const [name, restore] of Object.entries(RESTORERS)) {
        const target = tempFolder();
        await restore(archive, target);
        t.deepEqual(facts(target, { pax }), facts(source, { pax }), `${name}, seed ${seed}`);
        if (pax) t.deepEqual(describeXattrs(target), describeXattrs(source));
      }
    }
  });
}

const WRITERS = [
  'tar -H gnu',
  'tar -H gnu -S',
  'tar -H oldgnu -S',
  'tar -H ustar',
  'tar -H pax --xattrs',
  'tar -H pax -S --sparse-version=0.0',
  'tar -H pax -S --sparse-version=0.1',
  'tar -H pax -S --sparse-version=1.0',
  'bsdtar --format pax --xattrs',
  'bsdtar --format ustar',
];

for (const [i, writer] of WRITERS.entries()) {
  const [program, ...flags] = writer.split(' ');
  testWith(program, 'getfattr')(`we restore what "${writer}" writes`, async (t) => {
    const pax = writer.includes('pax');
    const xattrs = writer.includes('xattrs');
    for (const seed of [10 + i, 30 + i]) {
      const source = awkwardTree(seed, { plain: writer.includes('ustar'), xattrs });
      const archive = newArchive();
      const target = tempFolder();
      await succeed(program, ['-cf', archive, ...flags, '-C', source, '.']);
      await RESTORERS.ours(archive, target);
      t.deepEqual(facts(target, { pax }), facts(source, { pax }));
      if (xattrs) t.deepEqual(describeXattrs(target), describeXattrs(source));
    }
  });
}

test('tar-stream, a third reader, sees the same members and sizes in our pax archives', async (t) => {
  const archive = newArchive();
  await createArchive(archive, ['.'], { cwd: awkwardTree(5, { plain: true }), format: 'pax' });
  const theirs = [];
  for await (const entry of createReadStream(archive).pipe(tarStream.extract({ filenameEncoding: 'latin1' }))) {
    theirs.push([entry.header.name, entry.header.size]);
    entry.resume();
  }
  const ours = [];
  for await (const { name, size } of listArchive(archive)) ours.push([nameToBytes(name).toString('latin1'), size]);
  t.deepEqual(theirs, ours);
});

testWith('tar')('we restore v7', async (t) => {
  const source = plainTree(1);
  const archive = newArchive();
  const target = tempFolder();
  await succeed('tar', ['-cf', archive, '-H', 'v7', '-C', source, '.']);
  await extractArchive(archive, { cwd: target });
  t.deepEqual(facts(target, { pax: false }), facts(source, { pax: false }));
});

const NINE_GIB = 9 * 2 ** 30;

for (const format of ['gnu', 'pax']) {
  testWith('tar')(`${format} holds a file of 9 GiB with holes`, async (t) => {
    const source = tempFolder();
    const fd = openSync(join(source, 'big'), 'w');
    writeSync(fd, 'end', NINE_GIB - 3);
    closeSync(fd);
    const archive = newArchive();
    await createArchive(archive, ['big'], { cwd: source, format, sparse: true });
    const theirs = tempFolder();
    await succeed('tar', ['-xf', archive, '-C', theirs]);
    const ours = tempFolder();
    await extractArchive(archive, { cwd: ours });
    const sizeSparsenessAndEnd = `stat -c '%s %b' big | awk '{print $1, ($2 < 999)}'; tail -c3 big`;
    for (const cwd of [theirs, ours]) t.is(await bash(sizeSparsenessAndEnd, { cwd }), `${NINE_GIB} 1\nend`);
  });

  testWith('tar', 'truncate')(`${format} holds a file of 9 GiB without holes`, async (t) => {
    const archive = tempFile('a.tar', Buffer.concat(encodeHeader(bareMember('big', 'file', NINE_GIB), format)));
    // The data is a hole in the archive file, so that no test has to write 9 GiB.
    await succeed('truncate', [`--size=+${NINE_GIB + 1024}`, archive]);
    t.regex(await succeed('tar', ['-tvf', archive]), / 9663676416 .* big\n$/);
    for await (const member of listArchive(archive)) t.is(member.size, NINE_GIB);
  });
}
