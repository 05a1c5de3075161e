import test from 'ava';
import { readFileSync } from 'node:fs';
import { EndFinder } from '../../../dist/archive/tar/end-finder.js';
import { encodeHeader } from '../../../dist/archive/tar/encode-header.js';
import { bareMember } from '../../../dist/archive/tar/member.js';
import { TYPE_AT, writeChecksum } from '../../../dist/archive/tar/block.js';
import { encodePax } from '../../../dist/archive/tar/pax.js';
import { craftedArchive } from '../../support/crafted.js';
import { testWith } from '../../support/needs.js';
import { bash, run, tempFolder } from '../../support/programs.js';

function afterPassing(bytes) {
  const finder = new EndFinder();
  for (let at = 0; at < bytes.length; at += 512) finder.pass(bytes.subarray(at, at + 512));
  return finder;
}

const LOST = { isOnTrack: false, endAt: undefined };

/** The archive's last member is 100 blocks of zeros, which only a reader of the headers can tell from the end. */
async function awkwardFolder() {
  const folder = tempFolder();
  await bash(
    `for i in $(seq 0 40); do echo data | dd of=a-sparse bs=16k seek=$i status=none conv=notrunc; done
     echo long >b-$(printf %0150d 0); ln -s b-0* c-link; mkdir d; tar -cf e-nested.tar b-0*
     head -c 51200 /dev/zero >z-zeros`,
    { cwd: folder },
  );
  return folder;
}

const PAX_FORMS = ['0.0', '0.1', '1.0'].map((version) => `--format=posix --sparse-version=${version}`);

for (const flags of ['--format=gnu', '-S -V label -g /dev/null', '--format=oldgnu -S', ...PAX_FORMS]) {
  testWith('tar')(`the headers of tar ${flags} are followed to the end, and never past it`, async (t) => {
    const cwd = await awkwardFolder();
    const { bytes } = await run('tar', ['-c', '-b1', '--sort=name', ...flags.split(' '), '.'], { cwd });
    t.is(afterPassing(bytes).endAt, bytes.length - 1024);
  });
}

for (const format of ['gnu', 'pax']) {
  test(`a size of over 8 GiB is read in the ${format} format`, (t) => {
    const size = 9 * 2 ** 30;
    const header = Buffer.concat(encodeHeader(bareMember('large', 'file', size), format));
    const finder = afterPassing(header);
    finder.skip(size);
    finder.pass(Buffer.alloc(512));
    t.is(finder.endAt, header.length + size);
  });
}

test('behind a member whose size tar may ignore, the end is not known', (t) => {
  const content = `${'x'.repeat(512)}${'\0'.repeat(512)}${'x'.repeat(1024)}`;
  for (const [name, type] of [
    ['link', 'symlink'],
    ['slash/', 'file'],
    [`${'long'.repeat(30)}/`, 'file'],
  ]) {
    const bytes = readFileSync(craftedArchive([name, type, { content }]));
    t.like(afterPassing(bytes), LOST);
  }
});

for (const [key, value] of [
  ['GNU.sparse.size', '10'],
  ['path', 'slash/'],
]) {
  test(`the size in a header is not trusted behind the pax record ${key}=${value}`, (t) => {
    const records = encodePax([[key, value]]).toString();
    const bytes = readFileSync(
      craftedArchive(['pax', 'file', { content: records }], ['a', 'file', { content: '\0'.repeat(512) }]),
    );
    bytes.write('x', TYPE_AT);
    writeChecksum(bytes);
    t.like(afterPassing(bytes), LOST);
  });
}

test('only what starts with neither a header nor an end block is taken for no tar archive', (t) => {
  const startsAsNoTar = (block) => afterPassing(block).startsAsNoTar;
  const header = readFileSync(craftedArchive(['a'])).subarray(0, 512);
  t.deepEqual([header, Buffer.alloc(512), Buffer.alloc(512, '\x1f\x8b')].map(startsAsNoTar), [false, false, true]);
});
