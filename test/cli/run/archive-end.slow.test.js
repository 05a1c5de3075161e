// Under run, GNU tar cannot take zeros or a cut for an archive's end, and cannot append over other data.
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesOn, MARK, record, recordCountsOn } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { bash, LOCAL_SHELL, run, tempFolder } from '../../support/programs.js';

const test = testWith('tar', 'rmt-tar');
const BLOCK = 512;
const RECORD = 20 * BLOCK;
/** With its header, each of the members a, b and c takes this much. */
const MEMBER = 14 * BLOCK;

/** `archive` is a.tar, which holds a, b and c. */
async function site(t) {
  const cwd = tempFolder();
  for (const name of 'abcd') writeFileSync(join(cwd, name), name.repeat(MEMBER - BLOCK));
  await bash('tar -cf a.tar a b c', { cwd });
  const { server, env, sh } = await workshop(t, { files: [cwd] });
  const path = join(cwd, 'a.tar');
  return {
    server,
    path,
    archive: readFileSync(path),
    sh: (script) => sh(script, cwd),
    tar: (words) => run('bash', ['-c', `tapewire run -q tar ${words}`], { cwd, env }),
    putOnTape(...files) {
      const recordsOf = (bytes) =>
        Array.from({ length: bytes.length / RECORD }, (_, i) => record(bytes.subarray(i * RECORD, (i + 1) * RECORD)));
      writeFileSync(server.image(), Buffer.concat(files.flatMap((bytes) => [...recordsOf(bytes), MARK])));
    },
  };
}

const zeroed = (archive, from, blocks) => Buffer.from(archive).fill(0, from, from + blocks * BLOCK);
const FIXED = `tapewire mt setblk ${RECORD}`;
const viaStockRmt = `--rsh-command=${LOCAL_SHELL} --rmt-command=rmt-tar`;

for (const [what, damage, reason] of [
  ['one zeroed header', (archive) => zeroed(archive, MEMBER, 1), /missed the members from byte 7680 on/],
  ['a zeroed sector', (archive) => zeroed(archive, MEMBER, 8), /missed the members from byte 11264 on/],
  ['a zeroed last header', (archive) => zeroed(archive, 2 * MEMBER, 2), /missed the members from byte 15360 on/],
  ['a zeroed first record', (archive) => zeroed(archive, 0, 20), /missed the members from byte 10240 on/],
  ['a joined archive', (archive) => Buffer.concat([archive, archive]), /missed the members from byte 30720 on/],
]) {
  test(`tar -t fails on ${what}, in a file and on a tape`, async (t) => {
    const { path, archive, tar, putOnTape } = await site(t);
    writeFileSync(path, damage(archive));
    putOnTape(damage(archive));
    for (const words of [
      '-t',
      `-tMf localhost:${path}`,
      `-tf localhost:${path}`,
      `-t --seek -f localhost:${path} ${viaStockRmt}`,
    ]) {
      const { status, stderr } = await tar(words);
      t.is(status, 2, words);
      t.regex(stderr, reason, words);
    }
  });
}

for (const size of [2 * MEMBER, 2 * MEMBER + 100]) {
  test(`tar -x fails on an archive that is cut at byte ${size}, behind a whole member`, async (t) => {
    const { path, tar } = await site(t);
    truncateSync(path, size);
    for (const mode of ['-xO', '-xOi']) {
      const { status, stderr } = await tar(`${mode}f localhost:${path}`);
      t.is(status, 2, mode);
      t.regex(stderr, /has no end blocks/);
    }
  });
}

// With --checkpoint, tar reads over rmt and not from a pipe.
for (const compressor of ['gzip', 'xz']) {
  testWith('tar', compressor)(`tar sees zeros and a cut through ${compressor}, and keeps its head`, async (t) => {
    const { path, archive, sh, tar } = await site(t);
    await sh('head -c 3M /dev/urandom > big; tar -cf big.tar big');
    const big = readFileSync(join(path, '../big.tar'));
    const fast = `${compressor} -1`;
    for (const [content, reason] of [
      [zeroed(archive, MEMBER, 8), /missed the members from byte 11264 on/],
      [
        Buffer.concat([archive, Buffer.alloc(1000 * RECORD), big.subarray(0, 3e5)]),
        /missed the members from byte 10270720 on/,
      ],
      [archive.subarray(0, 2 * MEMBER), /has no end blocks/],
    ]) {
      writeFileSync(path, content);
      await sh(`${fast} < a.tar > a.z; tapewire dd if=a.z of=$TAPE conv=sync bs=10240 status=none`);
      for (const words of [`-t --${compressor}`, `-tf localhost:$PWD/a.z`, `-t -I ${compressor} --checkpoint=9999`]) {
        await sh('tapewire mt rewind');
        const { status, stderr } = await tar(words);
        t.is(status, 2, words);
        t.regex(stderr, reason, words);
      }
      await sh('tapewire mt rewind');
    }
    await sh('tapewire run tar -cz big; tapewire run tar -cz a; tapewire mt rewind');
    t.is(await sh('tapewire run tar -tz; tapewire run tar -tz --checkpoint=9999'), 'big\na\n');
  });
}

testWith('tar', 'zstd')(
  'tar sees a zeroed header of a large member, through a program that needs options',
  async (t) => {
    const { path, sh, tar } = await site(t);
    await sh('head -c 12M /dev/urandom > big; tar -cf a.tar a big c');
    writeFileSync(path, zeroed(readFileSync(path), MEMBER, 8));
    await sh('zstd --long=28 < a.tar > a.z');
    for (const way of ['', '--checkpoint=9999']) {
      const { status, stderr } = await tar(`-tf localhost:$PWD/a.z -I 'zstd --long=28' ${way}`);
      t.is(status, 2, way);
      t.regex(stderr, /missed the members from byte 11264 on/, way);
    }
  },
);

for (const [program, options] of [
  ['gzip', '-z --occurrence all'],
  ['lz4', '-I lz4'],
  ['age', "-I 'age -i key'"],
  ['compress', '-Z'],
]) {
  testWith('tar', program)(`tar ${options} reads a whole archive, and fails on hidden or cut members`, async (t) => {
    const { path, sh, tar } = await site(t);
    await sh('mkdir all; mv a b c all; tar -cf a.tar --sort=name all');
    if (program === 'age') await sh('age-keygen -o key 2>/dev/null');
    const compress = {
      age: 'age -e -i key',
      compress: 'compress -f | dd bs=64k conv=sync iflag=fullblock status=none',
    };
    const whole = readFileSync(path);
    for (const [content, status, output] of [
      [whole, 0, /all\/c\n$/],
      [zeroed(whole, BLOCK + MEMBER, 8), 2, /missed the members/],
      ...(program === 'compress' ? [] : [[whole.subarray(0, BLOCK + 2 * MEMBER), 2, /has no end blocks/]]),
    ]) {
      writeFileSync(path, content);
      await sh(`(${compress[program] ?? program}) < a.tar > a.z`);
      const result = await tar(`-tf localhost:$PWD/a.z ${options}`);
      t.is(result.status, status, result.stderr);
      t.regex(result.stdout + result.stderr, output);
    }
  });
}

test('tar fails if the program of -I cannot be run a second time', async (t) => {
  const { sh, tar } = await site(t);
  // As a prompt for a passphrase does, the script fails in a session of its own.
  await sh(
    `printf '#!/bin/bash\\nread -ra stat < /proc/$$/stat; [ \${stat[5]} = $SESSION ] && exec cat' > once; chmod +x once`,
  );
  const script =
    'read -ra stat < /proc/$$/stat; SESSION=${stat[5]} tapewire run -q tar -tf localhost:$PWD/a.tar -I ./once';
  t.regex(await sh(`${script} 2>&1 || echo status $?`), /^a\nb\nc\n.*end cannot be checked.*status 2/s);
  t.is((await tar('-tf localhost:$PWD/a.tar -I "sh -c cat"')).status, 0);
});

for (const [start, names, firstByte] of [
  ['a member', 'a big b c', '\0'],
  ['a long name', `a filler ${'n'.repeat(200)} b c`, 'n'],
]) {
  test(`tar -M fails on a zeroed header in a volume that starts inside ${start}`, async (t) => {
    const { path, sh, tar } = await site(t);
    // Members of zeros must not be taken for the end.
    await sh(`truncate -s 35K big; truncate -s 32K filler; echo x > ${'n'.repeat(200)}; truncate -s 5K c
      truncate -s 2K b; tar -cM -L 40 -f 1.tar -f 2.tar ${names}`);
    const second = join(path, '../2.tar');
    const volume = readFileSync(second);
    t.is(volume.toString('latin1', BLOCK, BLOCK + 1), firstByte);
    const set = '-tM -f localhost:$PWD/1.tar -f localhost:$PWD/2.tar';
    t.like(await tar(set), { status: 0, stdout: `${names.replaceAll(' ', '\n')}\n` });
    const headerOfB = [...volume.keys()].find(
      (at) => at % BLOCK === 0 && volume.toString('latin1', at, at + 2) === 'b\0',
    );
    writeFileSync(second, zeroed(volume, headerOfB, 1));
    const { status, stderr } = await tar(set);
    t.is(status, 2);
    t.regex(stderr, /missed the members/);
  });
}

test('tar --seek reads every member of a tape, though a tape cannot seek', async (t) => {
  const { sh } = await site(t);
  await sh('truncate -s 100K zeros; head -c 100K /dev/urandom > noise; tapewire run tar -c zeros a noise b');
  for (const mode of ['-t', '-xvO --exclude=zeros --exclude=noise --exclude=a']) {
    t.regex(await sh(`tapewire mt rewind; tapewire run -q tar ${mode} --seek 2>&1`), /^b$/m);
  }
});

for (const [what, damage, reason] of [
  ['zeroed behind a member', 'truncate -s 7168 1.tar; truncate -s 40K 1.tar', /more zeros than fill a record/],
  ['cut behind a member', 'truncate -s 7168 1.tar', /cut short or missing/],
]) {
  test(`tar -M fails if the first volume is ${what}`, async (t) => {
    const { sh } = await site(t);
    await sh(`truncate -s 60K zeros; tar -cM -L 40 -f 1.tar -f 2.tar a zeros c; ${damage}`);
    const read = (tar) => sh(`${tar} -tM -f localhost:$PWD/1.tar -f localhost:$PWD/2.tar 2>&1 || echo status $?`);
    t.regex(await read('tapewire run tar'), new RegExp(`(${reason.source}).*status 2`, 's'));
    t.regex(await read('tapewire tar'), /status 2/);
  });
}

test('tar -M passes over a wrong volume, and reads a set of large records', async (t) => {
  const { sh } = await site(t);
  await sh(
    'head -c 90K /dev/urandom > big; tar -cM -L 40 -f 1.tar -f 2.tar -f 3.tar big; tar -cM -b 512 -f wide.tar a',
  );
  await sh('cp 3.tar last.tar; cp 2.tar second.tar');
  const script = `-F 'n=$(cat count || echo 0); echo $((n + 1)) > count; set -- last second last; shift $n; cp $1.tar 1.tar'`;
  t.regex(
    await sh(`tapewire run -q tar -xvOM -f localhost:$PWD/1.tar ${script} 2>&1 >out; cmp out big`),
    /wrong size|out of sequence/,
  );
  t.is(await sh('tapewire tar -tMf wide.tar; tapewire run tar -tM -b 512 -f localhost:$PWD/wide.tar'), 'a\na\n');
});

test('tar -z --occurrence does not fail on zeros far behind its member', async (t) => {
  const { sh } = await site(t);
  await sh('head -c 6M /dev/urandom > big; (tar -czf - a big; gzip < a.tar) > a.z');
  t.is(await sh('tapewire run tar -tzf localhost:$PWD/a.z --occurrence a'), 'a\n');
});

test('tar reads joined archives with -i, a signed one, and one with a member of zeros', async (t) => {
  const { path, archive, sh } = await site(t);
  writeFileSync(path, Buffer.concat([archive, archive]));
  t.is(await sh(`tapewire run tar -tif localhost:${path}`), 'a\nb\nc\na\nb\nc\n');
  writeFileSync(path, Buffer.concat([archive, Buffer.from('signature')]));
  t.is(await sh(`tapewire run tar -tf localhost:${path}`), 'a\nb\nc\n');
  writeFileSync(path, zeroed(archive, BLOCK, 13));
  t.is(await sh(`tapewire run tar -t --seek -f localhost:${path}`), 'a\nb\nc\n');
});

for (const mode of ['-r d', '-u d', '-A a.tar', '-rM d']) {
  test(`tar ${mode} does not write over a tape's later file`, async (t) => {
    const { server, archive, tar, putOnTape } = await site(t);
    putOnTape(archive, archive);
    const before = readFileSync(server.image());
    const { status, stderr } = await tar(mode);
    t.is(status, 2);
    t.regex(stderr, /nothing was added: there are later files/);
    t.true(readFileSync(server.image()).equals(before));
  });
}

test("tar -r at a filemark or at the tape's end does not step back into the previous archive", async (t) => {
  const { server, archive, sh, tar, putOnTape } = await site(t);
  putOnTape(archive, archive);
  for (const motion of ['fsr 3', 'eod']) {
    await sh(`tapewire mt rewind; tapewire mt ${motion}`);
    t.is((await tar('-r d')).status, 2, motion);
    t.deepEqual(
      filesOn(server.image())
        .map((records) => Buffer.concat(records))
        .slice(0, 2),
      [archive, archive],
    );
  }
});

for (const [what, damage, reason] of [
  ['a zeroed sector', (archive) => zeroed(archive, MEMBER, 8), /more data behind the archive's end, at byte 11264/],
  ['a bad header before zeros', (archive) => zeroed(archive, 2 * MEMBER, 1).fill(1, MEMBER, MEMBER + 9), /is damaged/],
  ['a cut behind a member', (archive) => archive.subarray(0, 2 * MEMBER), /cut short/],
  ['a cut in a header', (archive) => archive.subarray(0, 2 * MEMBER + 100), /cut short/],
  ['a cut in its end blocks', (archive) => archive.subarray(0, 3 * MEMBER + 600), /at a wrong place/],
  ['a line of text in its place', () => Buffer.from('my notes\n'), /is damaged/],
]) {
  test(`tar -r leaves a file with ${what} as it is`, async (t) => {
    const { path, archive, tar } = await site(t);
    writeFileSync(path, damage(archive));
    const { status, stderr } = await tar(`-rf localhost:${path} d`);
    t.is(status, 2);
    t.regex(stderr, /nothing was added/);
    t.regex(stderr, reason);
    t.true(readFileSync(path).equals(damage(archive)));
  });
}

for (const [what, script, reason] of [
  ['a larger -b than the records', 'tapewire run tar -r -b 80 d', /at a wrong place/],
  ['small fixed blocks', 'tapewire mt setblk 10240; tapewire run tar -r -b 40 d', /at a wrong place/],
  ["the head in a member's zeros", 'tapewire mt fsr 2; tapewire run tar -r d', /middle of a tape file/],
  ['the head there, for our own tar', 'tapewire mt fsr 2; tapewire tar -r d', /middle of a tape file/],
  ['the head there, in fixed blocks', `${FIXED}; tapewire mt fsr 2; tapewire run tar -r d`, /middle of a tape file/],
  ['the same for our own tar', `${FIXED}; tapewire mt fsr 2; tapewire tar -r d`, /middle of a tape file/],
]) {
  test(`-r leaves a tape as it is with ${what}`, async (t) => {
    const { server, archive, sh, putOnTape } = await site(t);
    putOnTape(zeroed(archive, 2 * MEMBER + BLOCK, 13));
    const before = readFileSync(server.image());
    t.regex(await sh(`${script} 2>&1 || echo status $?`), new RegExp(`${reason.source}.*status 2`, 's'));
    t.true(readFileSync(server.image()).equals(before));
  });
}

test('tar -r behind a first file that lacks its filemark does not step back into it', async (t) => {
  const { server, archive, sh, tar } = await site(t);
  const image = Buffer.concat([record(archive.subarray(0, RECORD)), record(archive.subarray(RECORD, 2 * RECORD))]);
  writeFileSync(server.image(), image);
  await sh('tapewire mt fsr 2');
  t.is((await tar('-r d')).status, 2);
  t.true(readFileSync(server.image()).equals(image));
});

test("tar --occurrence fails if zeros hide some of a folder's members", async (t) => {
  const { path, sh, tar } = await site(t);
  await sh('mkdir all; mv a b c all; tar -cf a.tar --sort=name all');
  writeFileSync(path, zeroed(readFileSync(path), BLOCK + MEMBER, 8));
  const { status, stderr } = await tar(`-tf localhost:${path} --occurrence all`);
  t.is(status, 2);
  t.regex(stderr, /missed the members/);
});

test('tar --occurrence fails on a cut that may hide members, and not on one inside a later member', async (t) => {
  const { path, sh, tar } = await site(t);
  await sh('mkdir all; mv a b c all; tar -cf a.tar --sort=name all');
  const words = `-t -b 64 --no-seek -f localhost:${path} --occurrence`;
  truncateSync(path, 2 * MEMBER + 4 * BLOCK);
  t.like(await tar(`${words} all/a`), { status: 0, stdout: 'all/a\n' });
  t.is((await tar(`${words} all`)).status, 2);
  truncateSync(path, 2 * MEMBER + BLOCK);
  t.regex((await tar(`${words} all`)).stderr, /has no end blocks/);
});

test('tar does not complete a cut member from the next file on the tape', async (t) => {
  const { archive, tar, sh, putOnTape } = await site(t);
  putOnTape(archive.subarray(0, RECORD), Buffer.alloc(2 * RECORD));
  for (const words of ['-xO -b 40 --checkpoint=999', '-xO -b 40 --occurrence b', '-xO -b 40']) {
    await sh('tapewire mt rewind');
    t.is((await tar(words)).status, 2, words);
  }
});

test('tar -rM goes on to a second volume, and the set reads back', async (t) => {
  const { sh } = await site(t);
  const set = '-M -L 20 -f localhost:$PWD/a.tar -f localhost:$PWD/next.tar';
  const script = `tapewire run tar -r ${set} --hard-dereference d d d d; test -s next.tar; tapewire run tar -t ${set}`;
  t.is(await sh(script), 'a\nb\nc\nd\nd\nd\nd\n');
});

// The end blocks lie inside a record, across two, and at the start of one.
for (const blocks of [20, 43, 42, 1]) {
  test(`tar -r -b ${blocks} adds to a tape's last archive and to a file, as it does locally`, async (t) => {
    const { server, path, sh } = await site(t);
    const tar = `tar -b ${blocks}`;
    await sh(`tapewire run tar -c a; tapewire run ${tar} -c a b c; tapewire mt asf 1; tapewire run ${tar} -r d
      ${tar} -cf a.tar a b c; cp a.tar b.tar; cp a.tar local.tar; ${tar} -rf local.tar d
      tapewire run ${tar} -rf localhost:${path} d; cmp a.tar local.tar
      tapewire run ${tar} -rf localhost:$PWD/b.tar ${viaStockRmt} d; cmp b.tar local.tar`);
    t.deepEqual(recordCountsOn(server.image()), [1, Math.ceil(58 / blocks), 0]);
    t.true(Buffer.concat(filesOn(server.image())[1]).equals(readFileSync(path)));
  });
}

test('tar -r starts a new file', async (t) => {
  const { sh } = await site(t);
  t.is(await sh('tapewire run tar -rf localhost:$PWD/new.tar a; tar -tf new.tar'), 'a\n');
});
