// `tape map --list`, on tapes that GNU tar, GNU cpio and our own backups have written.
import { linkSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeName } from '../../../dist/shared/text/names.js';
import { encryptedSite, writeRandomFiles } from '../../support/encrypted-site.js';
import { filesOn, MARK, record } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { localSite } from '../../support/local-site.js';
import { testWith } from '../../support/needs.js';
import { bash, run, tapewire, tempFile, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

const test = testWith('tar', 'cpio', 'bzip2', 'xz', 'zstd');
const BAD = 0x8000_0000;
const NAMES = ['a', 'big', 'new\nline\x1b[2J', 'Müller \\ 日本', 'caf\udce9', 'd', 'd/link', 'hard', 'z'];

const cwd = tempFolder();
for (const name of ['a', NAMES[2], NAMES[3], 'z']) writeFileSync(join(cwd, name), `the ${name[0]}`);
writeFileSync(Buffer.from(`${cwd}/caf\xe9`, 'latin1'), '');
writeFileSync(join(cwd, 'big'), seeded(1).bytes(70_001));
mkdirSync(join(cwd, 'd'));
symlinkSync('../a', join(cwd, 'd/link'));
linkSync(join(cwd, 'a'), join(cwd, 'hard'));

const NAME_LIST = `printf '%s\\0' a big new* M* caf* d d/link hard z`;
const tar = (flags = '') => `${NAME_LIST} | tar -c --null --no-recursion ${flags} -T -`;
const cpio = (format) => `${NAME_LIST} | cpio -o0 --quiet -H ${format}`;

async function made(command) {
  const { bytes, status, stderr } = await run('bash', ['-c', command], { cwd });
  if (status !== 0) throw new Error(stderr);
  return bytes;
}

/** The records of a file, with zeros to fill the last. */
function recordsOf(bytes, size = 10240) {
  const starts = Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) => i * size);
  return starts.map((at) => record(Buffer.concat([bytes.subarray(at, at + size)], size)));
}

const imageBytes = (files) => Buffer.concat(files.flatMap((records) => [...records, MARK]));
const imageOf = (...files) => tempFile('old.tap', imageBytes(files));
const namesOf = ({ members }) => members.map(({ name }) => name.replace(/\/$/, ''));
const shapeOf = ({ file, records, recordSize, content, fault }) => ({ file, records, recordSize, content, fault });

async function listed(image, env) {
  const { status, stdout, stderr } = await tapewire(['tape', 'map', '--list', '--json', image], { env });
  return { status, stderr, files: JSON.parse(stdout) };
}

/** GNU cpio writes only this machine's byte order, but reads both. */
function bigEndian(archive) {
  const bytes = Buffer.from(archive);
  const even = (size) => size + (size % 2);
  for (let at = 0; at < bytes.length && bytes[at] !== 0;) {
    const header = bytes.subarray(at, at + 26).swap16();
    at += 26 + even(header.readUInt16BE(20)) + even(header.readUInt32BE(22));
  }
  return bytes;
}

const KINDS = [
  [tar('-H gnu'), 'a tar archive, GNU', 10240],
  [tar('-H pax'), 'a tar archive, pax', 512],
  [tar('-H ustar'), 'a tar archive, ustar', 1 << 20],
  [tar('-H v7'), 'a tar archive, v7', 1001],
  [`${tar()} | dd conv=swab status=none`, 'a byte-swapped tar archive', 10240],
  [tar('-z'), 'a compressed archive, gzip', 10240],
  [tar('-j'), 'a compressed archive, bzip2', 512],
  [tar('--zstd'), 'a compressed archive, zstd', 65536],
  [`${cpio('newc')} | xz -0`, 'a compressed archive, xz', 10240],
  [cpio('newc'), 'a cpio archive, newc', 512],
  [cpio('crc'), 'a cpio archive, crc', 333],
  [cpio('odc'), 'a cpio archive, odc', 5120],
  [cpio('bin'), 'a cpio archive, old binary', 512],
  [cpio('bin'), 'a cpio archive, old binary, big-endian', 5120, bigEndian],
];

test('every kind of archive is named and listed, here and on a server, and the head goes back', async (t) => {
  const archives = [];
  for (const [command, , size, change = (bytes) => bytes] of KINDS) {
    archives.push(recordsOf(change(await made(command)), size));
  }
  const { server, env, ok, json } = await workshop(t);
  writeFileSync(server.image(), imageBytes(archives));
  await ok('mt asf 2');
  const remote = await listed('localhost:/dev/nrmt0', env);
  t.like(await json('mt status'), { fileNumber: 2, blockNumber: 0 });
  t.like(remote, { status: 0, stderr: '' });
  t.deepEqual(await listed(imageOf(...archives)), remote);
  t.deepEqual(remote.files.map(shapeOf), (await json('tape map')).map(shapeOf));
  for (const [index, [, content]] of KINDS.entries()) {
    const file = remote.files[index];
    const member = (wanted) => file.members.find(({ name }) => name === wanted);
    t.like(file, { file: index, content, complete: true });
    t.deepEqual(namesOf(file).sort(), NAMES.toSorted(), content);
    t.like(member('big'), { type: 'file', size: 70_001, mtime: remote.files[0].members[1].mtime }, content);
    t.like(member('d/link'), { type: 'symlink', linkTarget: '../a' }, content);
  }
});

test('GNU cpio reads the big-endian archive of these tests', async (t) => {
  const { bytes } = await run('cpio', ['-it', '--quiet'], { input: bigEndian(await made(cpio('bin'))) });
  t.is(decodeName(bytes), `${NAMES.join('\n')}\n`);
});

test('each line has its file number, no name reaches the terminal raw, and other content is marked', async (t) => {
  const image = imageOf([record('VOL1'.padEnd(80))], [], recordsOf(await made(cpio('odc'))), [record('words')]);
  const { status, stdout, stderr } = await tapewire(['tape', 'map', '--list', image]);
  t.is(status, 0);
  t.regex(stdout, /^file 0 is not listed: it is an ANSI label\nfile 1:\nfile 2: \(a cpio archive, odc\)\n/m);
  t.regex(stdout, /^ +2 +file +5 +[\d: -]{16} +new\\nline\\033\[2J\n.* Müller \\\\ 日本\n.* caf\\351\n/m);
  t.is(stderr, 'tapewire: no names could be listed for files 0, 3\n');
});

for (const format of ['gnu', 'pax']) {
  test(`the volumes of a ${format} set list what each has, and those that end inside a member say so`, async (t) => {
    const folder = tempFolder();
    await made(tar(`-H ${format} -M -L 50 -f ${folder}/1 -f ${folder}/2`));
    const { status, files } = await listed(imageOf(...[1, 2].map((n) => recordsOf(readFileSync(`${folder}/${n}`)))));
    t.is(status, 2);
    t.deepEqual(files.map(namesOf), [NAMES.slice(0, 2), NAMES.slice(1)]);
    t.regex(files[0].problems[0], /ends inside big, so it is cut short or goes on in another volume/);
    t.like(files[1], { complete: true, members: [{ type: 'continuation' }] });
  });
}

test('each kind of damage is named, and costs no other file', async (t) => {
  const [plain, gzip, xz, odc, crc, binary] = await Promise.all(
    [tar(), tar('-z'), tar('-J'), cpio('odc'), cpio('crc'), cpio('bin')].map(made),
  );
  const changed = (bytes, at, length = 1, value = 0x21) => recordsOf(Buffer.from(bytes).fill(value, at, at + length));
  const allBut = (...names) => NAMES.filter((name) => !names.includes(name));
  const cases = [
    [recordsOf(plain).slice(0, 3), /ends inside big/, ['a', 'big']],
    [recordsOf(plain.subarray(0, 1024), 512), /ends before the archive does/, ['a']],
    [recordsOf(odc).slice(0, 3), /ends inside big/, ['a', 'big']],
    [recordsOf(gzip).slice(0, 3), /damaged or cut short/, ['a', 'big']],
    [recordsOf(xz).slice(0, 3), /damaged or cut short/, ['a', 'big']],
    [changed(gzip, 30_000, 4), /checksum is wrong/, NAMES],
    [changed(plain, 1024), /header at byte 1024 is damaged/, allBut('big')],
    [changed(plain, 0), /its start is damaged/, allBut('a')],
    [changed(plain, 1024, 1024, 0), /data follows the archive's end/, allBut('big')],
    [changed(odc, 10), /its start is damaged/, allBut('a')],
    [changed(odc, odc.indexOf('big') - 5), /header at byte 83 is damaged/, allBut('big')],
    [changed(crc, 30_000, 4), /checksum of big is wrong/, NAMES],
    ...[plain, odc, binary].map((bytes) => [recordsOf(bytes).slice(2), /middle of a member/, NAMES.slice(2)]),
    [recordsOf(plain).with(2, record('lost', BAD)), /cannot be read from byte 20480 on/, ['a', 'big']],
    [recordsOf(gzip).with(2, record('lost', BAD)), /cannot be read from byte 20480 on/, ['a', 'big']],
    [recordsOf(plain).concat(record('lost', BAD)), /cannot be read from byte 81920 on/, NAMES],
    [recordsOf(plain).with(0, record('lost', BAD)), /cannot be read from byte 0 on/, []],
  ];
  const { server, env } = await workshop(t);
  const tape = [...cases.map(([records]) => records), recordsOf(plain)];
  writeFileSync(server.image(), imageBytes(tape));
  const { status, stderr, files } = await listed('localhost:/dev/nrmt0', env);
  t.is(status, 2);
  t.is(stderr, `tapewire: the list is incomplete for files ${[...cases.keys()].join(', ')}\n`);
  for (const [index, [records, problem, names]] of cases.entries()) {
    t.like(files[index], { complete: false, records: records.length });
    t.regex(files[index].problems.join(), problem);
    t.deepEqual(namesOf(files[index]).sort(), names.toSorted(), `file ${index}`);
  }
  t.like(files.at(-1), { file: cases.length, complete: true });
});

test('broken framing and a missing last filemark give the files the numbers of the plain map', async (t) => {
  const records = recordsOf(await made(tar()));
  const broken = records.with(3, Buffer.from(records[3]).fill(7, 0, 2));
  const image = tempFile('old.tap', Buffer.concat([imageBytes([broken]), ...records]));
  const { status, files } = await listed(image);
  const map = JSON.parse((await tapewire(['tape', 'map', '--json', image])).stdout);
  t.deepEqual(files.map(shapeOf), map.map(shapeOf));
  t.like([status, files[0], files.at(-1)], [2, { complete: false }, { complete: true, fault: 'no filemark' }]);
});

test('the head goes back when the list is cut off, by a closed pipe or by a signal', async (t) => {
  const { server, env, ok, json, begin } = await workshop(t);
  const long = recordsOf(await made('yes a | head -30000 | cpio -o --quiet -H odc'));
  writeFileSync(server.image(), imageBytes([long, long]));
  await ok('mt eod');
  const end = await json('mt tell');
  await bash('tapewire tape map --list | head -1 || [ $? = 2 ]', { env });
  t.deepEqual(await json('mt tell'), end);
  const { child, done, waitFor } = begin('tape map --list');
  await waitFor(/file 0/);
  child.kill('SIGINT');
  t.like(await done, { status: 'SIGINT' });
  t.deepEqual(await json('mt tell'), end);
});

for (const line of ['format = "pax"', 'format = "gnu"', 'compress = true']) {
  test(`a backup with ${line} lists its files, and not without its end`, async (t) => {
    const { ok, source, cwd: site } = localSite([line]);
    await ok('backup --level 0');
    const { status, files } = await listed(join(site, 't.tap'));
    t.is(status, 0);
    t.true(namesOf(files[0]).includes(`${source.slice(1)}/a`));
    const [[first]] = filesOn(join(site, 't.tap'));
    const zeroed = Buffer.from(first).fill(
      0,
      first.indexOf(line.includes('compress') ? 'tar.zst' : `${source.slice(1)}/a\0`),
    );
    t.like(await listed(imageOf([record(zeroed)])), { status: 2, files: [{ complete: false }] });
  });
}

test('a later volume of a compressed backup lists the members that begin in its whole frames', async (t) => {
  const { ok, source, cwd: site, planFile } = localSite();
  const plan = ['tape = "/dev/nrmt0"', 'folders = ["../src"]', 'catalog = "../catalog"', 'compress = true'];
  writeFileSync(planFile, [...plan, `on-tape-change = "tapewire mt offline --data ${site}"`].join('\n'));
  writeRandomFiles(source, 20);
  await ok(`tape create one two --capacity 1300K --data ${site}`);
  await ok(`tape load one two --data ${site}`);
  await ok(`backup --level 0 --data ${site}`);
  const one = await listed(`${site}/tapes/one.tap`);
  const two = await listed(`${site}/tapes/two.tap`);
  t.regex(one.files[0].problems.join(), /goes on in another volume/);
  t.regex(two.files[0].problems.join(), /begins in the middle of a compressed backup/);
  t.regex(namesOf(one.files[0]).join(), /file-100.*file-110/);
  t.regex(namesOf(two.files[0]).join(), /file-117.*file-119$/);
});

test('an encrypted backup lists no names, and says so', async (t) => {
  const { ok, image } = await encryptedSite();
  await ok('backup --level 0');
  const { status, stderr, files } = await listed(image);
  t.deepEqual([status, stderr], [0, 'tapewire: no names could be listed for files 0, 1\n']);
  t.deepEqual(files.map(namesOf), [[], []]);
  t.like(files[0], { complete: false, unlisted: 'it is an encrypted backup, whose names cannot be read' });
});
