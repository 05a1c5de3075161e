// Links that are written through, bad pax records, star's old format, block numbers in volumes, and lz4.
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Frames } from '../../../dist/archive/compression/frames.js';
import { writeChecksum } from '../../../dist/archive/tar/block.js';
import { encodeHeader } from '../../../dist/archive/tar/encode-header.js';
import { bareMember } from '../../../dist/archive/tar/member.js';
import { encodePax } from '../../../dist/archive/tar/pax.js';
import { contentStartingWith } from '../../../dist/shared/device/file-content.js';
import { craftedArchive } from '../../support/crafted.js';
import { testWith } from '../../support/needs.js';
import { bash, run, tapewireWith, tempFolder } from '../../support/programs.js';

const test = testWith('tar');

function site() {
  const cwd = tempFolder();
  const inBlocks = (bytes) => Buffer.concat([bytes], Math.ceil(bytes.length / 512) * 512);
  const save = (...parts) =>
    writeFileSync(join(cwd, 'a.tar'), Buffer.concat([...parts.map(inBlocks), Buffer.alloc(1024)]));
  return { cwd, save, sh: (script) => bash(script, { cwd }), ...tapewireWith({ cwd }) };
}

for (const [what, setUp] of [
  ['a file', 'echo old >real; ln -s real f'],
  ['a chain of links', 'mkdir d; echo old >real; ln -s ../real d/next; ln -s d/next f'],
  ['nothing yet', 'ln -s real f'],
  ['a FIFO', 'ln -s real f; mkfifo real'],
]) {
  test(`--overwrite -h treats a link to ${what} as GNU tar does`, async (t) => {
    const { sh, ok } = site();
    const archive = craftedArchive(['f', 'file', { mode: 0o640 }]);
    await sh(`for d in gnu ours; do mkdir $d; (cd $d; ${setUp}); done; cd gnu
      if [ -p real ]; then exec 3<>real; fi; tar --overwrite -xhf ${archive}`);
    await ok(`tar --overwrite -xhf ${archive} -C ours`);
    const look = (folder) => sh(`cd ${folder}; find . -printf '%p %y %m %s\\n' | sort; cat f`);
    t.is(await look('ours'), await look('gnu'));
  });
}

for (const [whose, options, setUp, members] of [
  ['an old link', '', 'ln -s ../outside out/f', []],
  ["the archive's own link", '', ':', [['f', 'symlink', { linkTarget: '../outside' }]]],
  ["the archive's own link under -P", ' -P', 'ln -s up/outside out/f', [['up', 'symlink', { linkTarget: '..' }]]],
]) {
  test(`--overwrite -h does not leave the folder through ${whose}`, async (t) => {
    const { sh, attempt } = site();
    await sh(`mkdir out; echo old >outside; ${setUp}`);
    const { status, stderr } = await attempt(
      `tar --overwrite -xhf ${craftedArchive(...members, ['f'])} -C out${options}`,
    );
    t.is(status, 2);
    t.regex(stderr, /f: not restored: the link .* could lead out/);
    t.is(await sh('cat outside'), 'old\n');
  });
}

function headerOf(name, flag, size, fields = []) {
  const [header] = encodeHeader({ ...bareMember(name, 'file', size), mode: 0o4755, mtime: 10n ** 18n }, 'ustar');
  header.write(flag, 156);
  for (const [at, text] of fields) header.write(text, at, 'latin1');
  writeChecksum(header);
  return header;
}

for (const [key, value] of [
  ['mtime', '1600000000.25s'],
  ['mtime', 'soon'],
  ['mtime', '9'.repeat(30)],
  ['atime', 'never'],
  ['uid', 'x'],
  ['gid', '-1'],
  ['uname', 'root\0x'],
]) {
  test(`a member with the pax record ${key}=${JSON.stringify(value)} is restored and named`, async (t) => {
    const { cwd, save, sh, attempt } = site();
    const records = encodePax([
      [key, value],
      ['path', 'ledger'],
    ]);
    save(headerOf('pax', 'x', records.length), records, headerOf('short', '0', 4), Buffer.from('keep'));
    await sh('mkdir gnu ours');
    const gnu = await run('tar', ['-xf', 'a.tar', '-C', 'gnu'], { cwd });
    const ours = await attempt('tar -xpf a.tar -C ours');
    t.is(ours.status, gnu.status);
    t.regex(ours.stderr, new RegExp(`ledger: its pax record ${key}`));
    const look = (folder) => sh(`cat ${folder}/ledger; stat -c %y ${folder}/ledger`);
    t.is(await look('ours'), await look('gnu'));
    if (key === 'uid') t.is(statSync(join(cwd, 'ours/ledger')).mode & 0o4000, 0);
  });
}

test("star's old format gives holes, long names, owners and devices", async (t) => {
  const { cwd, save, ok } = site();
  const number = (value) => `${value.toString(8).padStart(11)} `;
  const star = (name, flag, size, ...fields) =>
    headerOf(name, flag, size, [[257, '1'.padEnd(88, '\0')], [314, 'ann'], [330, 'staff'], [508, 'tar'], ...fields]);
  save(
    star('holes', 'S', 1024, [452, number(8192)]),
    Buffer.from(number(4096) + number(512)),
    Buffer.alloc(512, 'a'),
    star('name', '0', 0, [345, 'long/prefix']),
    star('tty', '3', 0, [278, `${(5 * 256 + 3).toString(8).padStart(11)}H`]),
  );
  t.regex(await ok('tar -tvf a.tar'), /ann\/staff +8192 .* holes\n.* long\/prefix\/name\n.* 5,3 .* tty\n$/);
  await ok('tar -xf a.tar holes');
  t.deepEqual(readFileSync(join(cwd, 'holes')), Buffer.alloc(8192).fill('a', 4096, 4608));
});

test("-R gives GNU tar's blocks where a listing goes on in the next volume", async (t) => {
  const { sh, ok } = site();
  await sh(`mkdir many; (cd many; seq -f entry-number-%g 1500 | xargs touch); tar -g snap -cf first.tar many
    touch many/entry-number-7; tar -g snap -cM -L 20 -f v1 -f v2 many`);
  const members = (text) => text.split('\n').filter((line) => line.includes('many/'));
  t.deepEqual(members(await ok('tar -tRM -f v1 -f v2')), members(await sh('tar -tRM -f v1 -f v2')));
});

for (const flags of ['', '-BX -B4 --content-size', '--no-frame-crc', '-l']) {
  testWith('tar', 'lz4')(`what "lz4 ${flags}" has written is named and read, also with padding`, async (t) => {
    const { cwd, sh, ok } = site();
    await sh(`head -c 200000 /dev/urandom >f; seq 50000 >>f; tar -cf a.tar f; lz4 -q ${flags} a.tar packed
      cp packed padded; truncate -s +5000 padded; mkdir out`);
    await ok('tar -xf padded -C out');
    await sh('cmp f out/f');
    await ok('dd if=packed of=a.tap bs=10240');
    t.regex(await ok('tape map a.tap'), /a compressed archive, lz4/);
    t.is(contentStartingWith(readFileSync(join(cwd, 'packed'))).kind, 'compressed');
  });
}

test('the padding behind the blocks of "lz4 -l" is found wherever the chunks end', (t) => {
  // The first block's size starts with a zero byte.
  const stream = Buffer.from(`02214c1800010000${'00'.repeat(256)}02214c1801000000ff`, 'hex');
  for (const zeros of [0, 1, 3, 4, 9]) {
    const padded = Buffer.concat([stream], stream.length + zeros);
    for (let cut = 0; cut <= padded.length; cut++) {
      const frames = new Frames();
      const parts = [padded.subarray(0, cut), padded.subarray(cut)].map((chunk) => frames.withoutPadding(chunk));
      t.deepEqual(Buffer.concat([...parts, frames.rest()]), stream);
    }
  }
});

test('an attribute that the file system does not support is reported without a word of sockets', async (t) => {
  const { attempt, sh } = site();
  await sh('touch f; tar --format=pax --pax-option=SCHILY.xattr.other.colour:=red -cf a.tar f');
  const { stderr } = await attempt('tar --xattrs-include=other.colour -xf a.tar');
  t.regex(stderr, /operation not supported/);
  t.notRegex(stderr, /socket/);
});
