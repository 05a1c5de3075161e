import test from 'ava';
import { appendToArchive, createArchive } from 'tapewire';
import { namesIn, newArchive } from '../../support/archives.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { bash, RSH } from '../../support/programs.js';
import { testScripts } from '../../support/tar-scripts.js';
import { plainTree } from '../../support/trees.js';

/** The archive has f, d/ with x, and big; then f, and d/ with x and y; then f. */
const setup = `mkdir d out; echo f1 >f; echo x1 >d/x; seq 60000 >big; tar -cf a.tar f d big
  echo f2 >f; echo x2 >d/x; echo y2 >d/y; tar -rf a.tar --sort=name f d; echo f3 >f; tar -rf a.tar f`;

testScripts(
  {
    'an occurrence of a file, a folder or a pattern is the one that GNU tar takes': [
      `for words in '=0 f' ' f' '=3 f' '=2 f d/x' ' d' '=2 d' '=2 --wildcards d/?'; do
        (set -f; same -xOf a.tar --occurrence$words); paste -s our.out; done`,
      'f1\tf2\tf3\nf1\nf3\nf2\tx2\nx1\nx2\ty2\nx2\n',
    ],
    '-d compares only that occurrence': [
      'same -df a.tar --occurrence=3 f; t -df a.tar --occurrence f || echo $?',
      /1\n$/,
    ],
    'an occurrence that is missing is an error': ['refused -tf a.tar --occurrence=4 f', /occurrence 4 .* has only 3/],
    '--occurrence needs names, and an operation that reads': [
      'refused -tf a.tar --occurrence; refused -cf b.tar --occurrence f',
      /give the names\n.*does nothing with --create/,
    ],
    "a folder's files are found where other members stand before them, and each only once": [
      'tar -cf b.tar --no-recursion d f d/x; echo new >d/x; tar -rf b.tar d/x; t -xOf b.tar --occurrence d',
      'x2\n',
    ],
    '--delete deletes one occurrence, and keeps all behind it': [
      `cp a.tar b.tar; tar --delete -f b.tar --occurrence=2 f; cat a.tar | t --delete -f - --occurrence=2 f >c.tar
      t --delete -f a.tar --occurrence=2 f; cmp a.tar c.tar; cmp <(tar -xOf a.tar) <(tar -xOf b.tar); tar -xOf a.tar f
      t --delete -f a.tar --occurrence=2 d; tar -tf a.tar d`,
      'f1\nf3\nd/\nd/x\n',
    ],
    'a hard link is not restored with the data of another occurrence': [
      `ln f g; tar -rf a.tar f g; refused -xf a.tar -C out --occurrence f g; ls out
      t --delete -f a.tar --occurrence f; refused --delete -f a.tar --occurrence=3 f`,
      /g: it is a hard link.*\n.*\nf\n.*holds the data of the hard link g/,
    ],
    'reading stops behind the member, but not if that is cut short or zeroed': [
      `head -c 9000 a.tar >cut.tar; t -tf cut.tar --occurrence f; refused -tf cut.tar --occurrence big
      truncate -s 1M cut.tar; cat a.tar >>cut.tar; refused -tf cut.tar --occurrence big`,
      /^f\nbig\n.*cut short.*members were missed/s,
    ],
    "a compressed archive's checksum is still checked": [
      'gzip <a.tar | head -c -8 >a.tgz; printf 12345678 >>a.tgz; refused -xOf a.tgz --occurrence f',
      /damaged/,
    ],
    'the writer of a pipe is not cut off': ['cat a.tar | t -xOf - --occurrence f', 'f1\n'],
  },
  { programs: ['gzip'], setup },
);

test('an append reads to the end, even with the options of a reader that would not', async (t) => {
  const archive = newArchive();
  const options = { cwd: plainTree(1), members: ['empty'], occurrence: 1 };
  await createArchive(archive, ['empty', 'big.bin'], options);
  await appendToArchive(archive, ['link'], options);
  t.deepEqual(await namesIn(archive), ['empty', 'big.bin', 'link']);
});

testWith('tar')('a tape stands where GNU tar leaves it', async (t) => {
  const { env } = await workshop(t);
  const options = { cwd: plainTree(1), env };
  await bash('tapewire tar -c empty big.bin link big.bin --hard-dereference', options);
  const positionAfter = (tar) => bash(`tapewire mt rewind; ${tar} -t --occurrence link; tapewire mt tell`, options);
  const position = await positionAfter('tapewire tar');
  t.is(position, await positionAfter(`tar --rsh-command=${RSH}`));
  t.not(position, await bash('tapewire mt rewind; tapewire tar -t link; tapewire mt tell', options));
});
