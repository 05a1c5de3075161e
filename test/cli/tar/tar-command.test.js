import test from 'ava';
import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createWriteStream } from 'tapewire';
import { excluder, matchesPattern } from '../../../dist/archive/patterns.js';
import { parseArguments } from '../../../dist/cli/tar/arguments.js';
import { filesOn, MARK, record } from '../../support/images.js';
import { testWith } from '../../support/needs.js';
import { bash, run, start, succeed, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { serve } from '../../support/servers.js';
import { describeTree, plainTree } from '../../support/trees.js';

const words = (line) => (Array.isArray(line) ? line : line.split(' '));
const tar = (line, cwd, options) => run(TAPEWIRE, ['tar', ...words(line)], { cwd, ...options });

test('bundled, short and long spellings mean the same', (t) => {
  const expected = parseArguments(words('--create --verbose --blocking-factor=4 --file a x'));
  for (const line of ['cvbf 4 a x', '-cvb4 -fa x', '-c -v -b 4 -f a -- x', '--cr --verb --block 4 --file=a x'])
    t.deepEqual(parseArguments(words(line)), expected);
});

test('patterns match as the shell does, in bounded time', (t) => {
  for (const [pattern, text] of [
    ['a*c', 'a/b/c'],
    ['[!a-c]?', 'd\u{1f4fc}'],
    ['\\*[]x]', '*]'],
    ['[[:digit:]]', '7'],
    ['a[', 'a['],
  ])
    t.true(matchesPattern(pattern, text), pattern);
  t.false(matchesPattern(`${'*a'.repeat(50)}b`, 'a'.repeat(2000)));
  t.deepEqual(['x/b/c', 'x/ab', 'b', 'x/y.o', '/b/'].map(excluder(['b', '*.o'])), [true, false, true, true, true]);
});

testWith('tar')('each option chooses the same members, and prints the same lines, as in GNU tar', async (t) => {
  const cwd = plainTree(1);
  const lists = tempFolder();
  writeFileSync(join(lists, 'names'), 'empty\ndocs/deep\n');
  writeFileSync(join(lists, 'nul'), 'docs/file 1\0empty\0');
  writeFileSync(join(cwd, 'odd\n\\name'), '');
  const archive = join(lists, 'a.tar');
  const lines = [
    `-cvf ${archive} --exclude=deep --exclude=*.bin .`,
    `-cvf ${archive} -X ${lists}/names .`,
    `-cvf ${archive} -T ${lists}/names --null -T ${lists}/nul`,
    `-cvvf ${archive} -h -C docs deep -C .. link`,
    `-cvf ${archive} --newer=2999-01-01 --one-file-system docs`,
    `-cvPf ${archive} ${cwd}/empty docs/../empty`,
    `-cf ${archive} docs empty link`,
    `-tvf ${archive} --numeric-owner`,
    `-tf ${archive} --wildcards */file?[12] empty`,
    `-tf ${archive} docs/deep/`,
    `-xOf ${archive} --exclude=deep docs`,
    `-df ${archive}`,
  ];
  for (const line of lines) {
    const theirs = await succeed('tar', [...(line.startsWith('-c') ? ['--sort=name'] : []), ...words(line)], { cwd });
    t.like(await tar(line, cwd), { status: 0, stdout: theirs }, line);
  }
});

test.serial('exit statuses: 1 for a difference, 2 for a failure and for an option that is not ours', async (t) => {
  const cwd = plainTree(2);
  await tar('-cf a.tar empty docs', cwd);
  writeFileSync(join(cwd, 'empty'), 'changed');
  utimesSync(join(cwd, 'empty'), 5, 5);
  t.like(await tar('-df a.tar', cwd), { status: 1, stdout: 'empty: the time differs\nempty: the size differs\n' });
  const failures = [
    ['-cf b.tar --transform=s/a/b/ empty', /no option --transform.*tapewire run tar/],
    ['-caf b.tar empty', /no option -a/],
    ['-cf b.tar --checkpoint-action=bell empty', /tapewire run tar/],
    ['-cf b.tar', /name the files/],
    ['-ctf b.tar', /give one of/],
    ['-cf', /needs a value/],
    ['-cf b.tar -b x empty', /whole number/],
    ['-cf b.tar -N soon empty', /takes a date/],
    ['-czMf b.tar empty', /cannot be compressed/],
    ['-tf a.tar nothing', /nothing: not found in the archive/],
    ['-tf a.tar doc*', /needs --wildcards/],
    ['-tf big.bin', /not a tar archive/],
    ['-xkf a.tar', /empty: not restored: a file of that name exists/],
    ['-xf a.tar -C nowhere', /cannot use the folder nowhere/],
  ];
  for (const [line, message] of failures) {
    const { status, stderr } = await tar(line, cwd);
    t.is(status, 2, line);
    t.regex(stderr, message);
    t.regex(stderr, /^(tapewire: .*\n)+$/);
  }
  t.false(existsSync(join(cwd, 'b.tar')));
  t.is(readFileSync(join(cwd, 'empty'), 'utf8'), 'changed');
});

test.serial('name lists work as editors save them', async (t) => {
  const cwd = plainTree(3);
  const text = 'empty\r\n\r\ndocs/file 1\r\n';
  for (const bytes of [text, `\ufeff${text}`, Buffer.from(`\ufeff${text}`, 'utf16le'), 'empty\rdocs/file 1']) {
    writeFileSync(join(cwd, 'list'), bytes);
    t.like(await tar('-cvf a.tar -T list', cwd), { status: 0, stdout: 'empty\ndocs/file 1\n' });
  }
  t.is((await tar('-tf a.tar -X list', cwd)).stdout, '');
});

test.serial('pipes, TAPE, joined archives, stripped names, totals and checkpoints', async (t) => {
  const [cwd, target] = [plainTree(4), tempFolder()];
  const env = { PATH: `${join(TAPEWIRE, '..')}:${process.env.PATH}` };
  await bash(
    `(tapewire tar -cf - docs; tapewire tar c docs/../empty) | tapewire tar -xi --strip-components=1 -C ${target}`,
    { cwd, env },
  );
  t.deepEqual(describeTree(target), describeTree(join(cwd, 'docs')));
  await bash(`touch $'\\xff'; TAPE=a:b tapewire tar -c --force-local $'\\xff'`, { cwd, env });
  t.is((await tar('-tf ./a:b', cwd)).stdout, '\\377\n');
  const { stdout, stderr } = await tar(
    ['-cf', 'a.tar', '--totals', '--checkpoint=7', '--checkpoint-action=exec=echo $TAR_CHECKPOINT', 'big.bin'],
    cwd,
  );
  t.is(stdout, '7\n14\n21\n');
  t.regex(stderr, /^Total bytes written: 215040 \(210 KiB, .*\/s\)\n$/);
});

test.serial('standard output in a file that fills up within the last write is a failure', async (t) => {
  const cwd = plainTree(6);
  await tar('-cf a.tar big.bin', cwd);
  for (const line of ['tar -c big.bin', 'tar -xOf a.tar', 'dd if=big.bin']) {
    t.is((await run('bash', ['-c', `ulimit -f 204; exec ${TAPEWIRE} ${line} >out`], { cwd })).status, 2, line);
  }
});

test.serial('-h reports a loop, and an archive is not stored in itself', async (t) => {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'd'));
  symlinkSync('..', join(cwd, 'd/up'));
  const { status, stderr } = await tar('-chf a.tar .', cwd);
  t.is(status, 2);
  t.regex(stderr, /a.tar is the archive itself.*d\/up: it leads back/s);
  t.is(statSync(join(cwd, 'a.tar')).size, 10240);
});

testWith('script')('a progress bar with the rate shows on a terminal only', async (t) => {
  const cwd = plainTree(5);
  t.regex(await succeed('script', ['-qec', `${TAPEWIRE} tar -cf a.tar .`, '/dev/null'], { cwd }), /\[.*\] .*B\/s/);
  t.is((await tar('-cf a.tar docs', cwd)).stderr, '');
});

test.serial('dd keeps records and marks from tape to tape, and reblocks bytes', async (t) => {
  const server = await serve(t);
  const cwd = tempFolder();
  const dd = (line, input) => run(TAPEWIRE, ['dd', ...words(line)], { cwd, input, env: server.env() });
  const image = Buffer.concat([record('odd'), record(Buffer.alloc(700_000, 1)), MARK, MARK, record('late'), MARK]);
  writeFileSync(join(cwd, 'a.tap'), image);
  t.regex((await dd('if=a.tap of=vault:/dev/rmt0')).stderr, /^700007 bytes .* 3 records and 3 files/);
  await dd('if=vault:/dev/rmt0 of=b.tap');
  t.deepEqual(readFileSync(join(cwd, 'b.tap')), image);
  t.is((await dd('if=b.tap')).bytes.length, 700_003);
  for (const [operand, last] of [
    ['status=none', 'e'],
    ['conv=sync', 'e\0'],
  ]) {
    await dd(`of=vault:/dev/rmt0 bs=2 ${operand}`, 'abcde');
    t.deepEqual(filesOn(server.image())[0].map(String), ['ab', 'cd', last]);
  }
  await dd('of=vault:/dev/rmt0', '');
  t.deepEqual(readFileSync(server.image()), MARK);
  await dd('of=vault:/dev/rmt0', 'old');
  await pipeline(Readable.from([]), createWriteStream(`${server.urls.tcp}/dev/rmt0`, { token: server.token }));
  t.deepEqual(readFileSync(server.image()), MARK);
  writeFileSync(join(cwd, 'blank.tap'), '');
  t.regex((await dd('if=blank.tap of=vault:/dev/rmt0')).stderr, /the tape has no more files/);
  for (const line of ['if=a.tap of=./a.tap', 'skip=1', 'bs=0', 'files=2']) t.is((await dd(line)).status, 1);
  t.is((await dd('if=missing of=a.tap')).status, 2);
  t.is((await dd('if=a.tap files=4')).status, 2);
  t.deepEqual(readFileSync(join(cwd, 'a.tap')), image);
});

test.serial('a signal ends a command whose standard input has stalled', async (t) => {
  const cwd = plainTree(7);
  await tar('-cf a.tar big.bin', cwd);
  for (const line of ['tar -xO', 'dd']) {
    const { child, done, waitFor } = start(TAPEWIRE, words(line), { input: null });
    child.stdin.write(
      Buffer.concat([readFileSync(join(cwd, 'a.tar')).subarray(0, 1024), Buffer.alloc(line === 'dd' ? 2 << 20 : 0)]),
    );
    await waitFor(/./s);
    child.kill('SIGTERM');
    t.is((await done).status, 2);
  }
});
