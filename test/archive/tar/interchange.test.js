// GNU tar and bsdtar restore what we write, and we restore what they write.
import test from 'ava';
import { closeSync, createReadStream, openSync, readFileSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import tarStream from 'tar-stream';
import { compareArchive, createArchive, extractArchive, listArchive, nameToBytes } from 'tapewire';
import { encodeHeader } from '../../../dist/archive/tar/encode-header.js';
import { bareMember } from '../../../dist/archive/tar/member.js';
import { awkwardTree, describeXattrs } from '../../support/awkward-tree.js';
import { testWith } from '../../support/needs.js';
import { bash, run, succeed, tempFolder } from '../../support/programs.js';
import { describeTree, plainTree } from '../../support/trees.js';

const newArchive = () => join(tempFolder(), 'a.tar');
const facts = (root, exact) => describeTree(root, { times: exact ? 'nanoseconds' : 'seconds', owners: true });

for (const format of ['gnu', 'pax', 'ustar']) {
  testWith(
    'tar',
    'bsdtar',
    'getfattr',
  )(`all three restore our ${format} archives`, async (t) => {
    const pax = format === 'pax';
    for (let seed = 1; seed <= 4; seed++) {
      const [source, archive] = [awkwardTree(seed, { plain: format === 'ustar', xattrs: pax }), newArchive()];
      await createArchive(archive, ['.'], { cwd: source, format, sparse: format !== 'ustar' && seed > 1 });
      await compareArchive(archive, { cwd: source });
      const restorers = {
        tar: (target) => succeed('tar', ['-xpf', archive, '--xattrs', '-C', target]),
        bsdtar: (target) => succeed('bsdtar', ['-xpf', archive, '-C', target]),
        ours: (cwd) => extractArchive(archive, { cwd, preservePermissions: true }),
      };
      for (const [name, restore] of Object.entries(restorers)) {
        const target = tempFolder();
        await restore(target);
        t.deepEqual(facts(target, pax), facts(source, pax), `${name}, seed ${seed}`);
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
    const xattrs = writer.includes('xattrs');
    for (const seed of [10 + i, 30 + i]) {
      const [source, archive, target] = [
        awkwardTree(seed, { plain: writer.includes('ustar'), xattrs }),
        newArchive(),
        tempFolder(),
      ];
      await succeed(program, ['-cf', archive, ...flags, '-C', source, '.']);
      await extractArchive(archive, { cwd: target, preservePermissions: true });
      t.deepEqual(facts(target, writer.includes('pax')), facts(source, writer.includes('pax')));
      if (xattrs) t.deepEqual(describeXattrs(target), describeXattrs(source));
    }
  });
}

test('tar-stream, a third reader, sees the same members and sizes in our pax archives', async (t) => {
  const archive = newArchive();
  await createArchive(archive, ['.'], { cwd: awkwardTree(5, { plain: true }), format: 'pax' });
  const [theirs, ours] = [[], []];
  for await (const entry of createReadStream(archive).pipe(tarStream.extract({ filenameEncoding: 'latin1' })))
    theirs.push([entry.header.name, entry.resume().header.size]);
  for await (const { name, size } of listArchive(archive)) ours.push([nameToBytes(name).toString('latin1'), size]);
  t.deepEqual(theirs, ours);
});

testWith('tar')('we restore v7', async (t) => {
  const [source, archive, target] = [plainTree(1), newArchive(), tempFolder()];
  await succeed('tar', ['-cf', archive, '-H', 'v7', '-C', source, '.']);
  await extractArchive(archive, { cwd: target });
  t.deepEqual(facts(target), facts(source));
});

for (const format of ['gnu', 'pax']) {
  testWith('tar', 'truncate')(`${format} holds a file of 9 GiB, with holes and without`, async (t) => {
    const [source, archive, size] = [tempFolder(), newArchive(), 9 * 2 ** 30];
    const fd = openSync(join(source, 'big'), 'w');
    writeSync(fd, 'end', size - 3);
    closeSync(fd);
    await createArchive(archive, ['big'], { cwd: source, format, sparse: true });
    const [theirs, ours] = [tempFolder(), tempFolder()];
    await succeed('tar', ['-xf', archive, '-C', theirs]);
    await extractArchive(archive, { cwd: ours });
    for (const folder of [theirs, ours])
      t.is(
        await bash(`stat -c '%s %b' big | awk '{print $1, ($2 < 999)}'; tail -c3 big`, { cwd: folder }),
        `${size} 1\nend`,
      );

    // The data is a hole in the archive file, so that no test has to write 9 GiB.
    writeFileSync(archive, Buffer.concat(encodeHeader(bareMember('big', 'file', size), format)));
    await succeed('truncate', [`--size=+${size + 1024}`, archive]);
    t.regex(await succeed('tar', ['-tvf', archive]), / 9663676416 .* big\n$/);
    for await (const member of listArchive(archive)) t.is(member.size, size);
  });
}

for (const compression of ['gzip', 'bzip2', 'xz', 'zstd']) {
  testWith('tar', compression)(`${compression} is written, recognised, checked, and may be padded`, async (t) => {
    const [source, archive] = [plainTree(2), newArchive()];
    const restoresWhole = async (address) => {
      const cwd = tempFolder();
      await extractArchive(address, { cwd });
      t.deepEqual(describeTree(cwd), describeTree(source));
    };
    await createArchive(archive, ['.'], { cwd: source, compression });
    t.is((await run('tar', ['-df', archive, '-C', source])).status, 0);
    await createArchive(`${archive}.tap`, ['.'], { cwd: source, compression });
    t.is(statSync(`${archive}.tap`).size % 10248, 4);
    await restoresWhole(`${archive}.tap`);

    await succeed('tar', ['-cf', archive, `--${compression}`, '-C', source, '.']);
    const bytes = readFileSync(archive);
    writeFileSync(archive, Buffer.concat([bytes, Buffer.alloc(10240 - (bytes.length % 10240))]));
    await restoresWhole(archive);
    const flipped = Buffer.from(bytes);
    flipped[bytes.length >> 1] ^= 1;
    for (const damaged of [bytes.subarray(0, -3), flipped]) {
      writeFileSync(archive, damaged);
      await t.throwsAsync(extractArchive(archive, { cwd: tempFolder() }), { message: /damaged|not a tar/ });
    }
  });
}
