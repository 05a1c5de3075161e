import test from 'ava';
import {
  appendFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readFileSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { PassThrough, Readable, Writable } from 'node:stream';
import { appendToArchive, createArchive, deleteFromArchive, extractArchive, TapeError } from 'tapewire';
import { hasGoodChecksum, writeChecksum } from '../../dist/archive/tar/block.js';
import { namesIn } from '../support/archive-suite.js';
import { awkwardTree } from '../support/awkward-tree.js';
import { craftedArchive } from '../support/crafted.js';
import { tempFolder } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { describeTree, plainTree } from '../support/trees.js';

const newArchive = () => join(tempFolder(), 'a.tar');
const problemsOf = (work) =>
  work.then(
    () => [],
    ({ problems, code }) => problems?.map((problem) => `${problem.code} ${problem.name}`) ?? code,
  );

test('nothing in an archive changes anything outside the folder', async (t) => {
  const link = (name, linkTarget) => [name, 'symlink', { linkTarget }];
  const folder = (name, listing) => [name, 'directory', { listing }];
  const attacks = (outside) => [
    [['../outside/victim']],
    [[`${outside}/victim`]],
    [link('l', outside), ['l/victim']],
    [link('l', '../outside'), ['l/deep/made']],
    [link('l', `${outside}/victim`), ['l']],
    [link('here', '.'), link('here/up', '..'), ['up/outside/victim']],
    [folder('real/'), link('l', 'real'), ['l/ok'], link('l', outside), ['l/victim']],
    [['h', 'hardlink', { linkTarget: '../outside/victim' }], ['h']],
    [link('l', outside), ['h', 'hardlink', { linkTarget: 'l/victim' }]],
    [link('l', outside), ['h', 'hardlink', { linkTarget: 'l' }], ['h/victim']],
    [folder('d/'), link('d', outside)],
    [['old-link/victim'], ['old-hard']],
    [link('l', outside), folder('l/', [])],
    [folder('old-link/', [])],
    [folder('old-link/sub/', [])],
    [folder('../outside/', [])],
    [folder('./', ['R../outside/sub', 'Tstolen'])],
    [folder('./', ['Rold-link/sub', 'Tstolen'])],
    [folder('d/'), folder('./', ['Rd', 'Told-link/sub'])],
    [folder('./', [])],
  ];
  for (let i = 0; i < attacks('').length; i++) {
    const root = tempFolder();
    const [cwd, outside] = [join(root, 'inside'), join(root, 'outside')];
    for (const path of [cwd, outside, `${outside}/sub`]) mkdirSync(path, 0o700);
    for (const path of [`${outside}/victim`, `${outside}/sub/victim`]) writeFileSync(path, 'old');
    symlinkSync(outside, join(cwd, 'old-link'));
    linkSync(join(outside, 'victim'), join(cwd, 'old-hard'));
    const state = () =>
      Object.entries(describeTree(root, { times: 'nanoseconds' }))
        .filter(([name]) => !name.startsWith('inside'))
        .map(([name, facts]) => name + facts.replace(/ same as \S+/, ''));
    const before = state();
    await problemsOf(extractArchive(craftedArchive(...attacks(outside)[i]), { cwd, incremental: true }));
    t.deepEqual(state(), before, `attack ${i}`);
  }
  t.deepEqual(await problemsOf(extractArchive(craftedArchive(['../x'], ['ok']), { cwd: tempFolder() })), [
    'ERR_OUTSIDE ../x',
  ]);
});

test('an archive cut at any block is an error, and costs no file that was there', async (t) => {
  const whole = readFileSync(craftedArchive(['x'.repeat(120), 'file', { content: 'a'.repeat(1500) }], ['second']));
  const [archive, cwd] = [newArchive(), tempFolder()];
  for (let length = 0; length < whole.length - 1024 + 512; length += 256) {
    writeFileSync(archive, whole.subarray(0, length));
    writeFileSync(join(cwd, 'x'.repeat(120)), 'old');
    t.regex(await problemsOf(extractArchive(archive, { cwd })), /ERR_TRUNCATED|ERR_NO_ARCHIVE|ERR_NOT_TAR/);
    t.regex(readFileSync(join(cwd, 'x'.repeat(120)), 'utf8'), /^(old|a{1500})$/);
  }
});

test('a damaged or zeroed header is reported, later members are restored, and the archive is not edited', async (t) => {
  for (const spoil of [(bytes) => bytes.fill('?', 1024, 1025), (bytes) => bytes.fill(0, 1024, 1536)]) {
    const [archive, cwd] = [craftedArchive(['a'], ['b'], ['c']), tempFolder()];
    const bytes = spoil(readFileSync(archive));
    writeFileSync(archive, bytes);
    await t.throwsAsync(extractArchive(archive, { cwd }), { message: /header at byte 1024/ });
    t.deepEqual(Object.keys(describeTree(cwd)), ['a', 'c']);
    await t.throwsAsync(appendToArchive(archive, ['a'], { cwd }), { code: 'ERR_DAMAGED' });
    await t.throwsAsync(deleteFromArchive(archive, ['a']), { code: 'ERR_DAMAGED' });
    t.deepEqual(readFileSync(archive), bytes);
  }
});

test('data behind the end blocks is pointed out, and is not lost to an edit', async (t) => {
  const [archive, cwd] = [craftedArchive(['a'], ['b'], ['c']), tempFolder()];
  const bytes = readFileSync(archive).fill(0, 1024, 2048);
  writeFileSync(archive, bytes);
  const notices = [];
  await extractArchive(archive, { cwd, onNotice: (text) => notices.push(text) });
  t.regex(notices.join(), /more data behind the archive's end, at byte 2048/);
  await t.throwsAsync(appendToArchive(archive, ['a'], { cwd }), { code: 'ERR_WOULD_DESTROY' });
  await t.throwsAsync(deleteFromArchive(archive, ['a']), { code: 'ERR_WOULD_DESTROY' });
  t.deepEqual(readFileSync(archive), bytes);
  await deleteFromArchive(archive, ['a'], { ignoreZeros: true });
  t.deepEqual(await namesIn(archive), ['c']);
});

test('a hard link is not made to a file that the archive did not give', async (t) => {
  const [archive, cwd] = [craftedArchive(['a'], ['b', 'hardlink', { linkTarget: 'a' }]), tempFolder()];
  writeFileSync(join(cwd, 'a'), 'stale');
  for (const options of [{ members: ['b'] }, { exclude: ['a'] }, { members: ['b'], output: new PassThrough() }])
    t.deepEqual(await problemsOf(extractArchive(archive, { cwd, ...options })), ['ERR_NOT_FOUND b']);
  t.false(existsSync(join(cwd, 'b')));
});

test('a failed append leaves a local archive as it was', async (t) => {
  const [archive, cwd, stop] = [newArchive(), plainTree(1, 8_000_000), new AbortController()];
  await createArchive(archive, ['empty'], { cwd });
  const before = readFileSync(archive);
  await t.throwsAsync(appendToArchive(archive, ['.'], { cwd, signal: stop.signal, onProgress: () => stop.abort() }), {
    code: 'ABORT_ERR',
    message: /The archive is as it was/,
  });
  t.true(readFileSync(archive).equals(before));
});

test('a stream that stalls holds up neither a cancellation nor its own destruction', async (t) => {
  const [archive, cwd] = [craftedArchive(['a']), plainTree(1)];
  const stalled = (onWrite) =>
    new Writable({
      write() {
        setImmediate(() => onWrite(this));
      },
    });
  for (const work of [
    (output, signal) => createArchive(output, ['.'], { cwd, signal }),
    (output, signal) => extractArchive(archive, { output, signal }),
  ]) {
    const stop = new AbortController();
    await t.throwsAsync(
      work(
        stalled(() => stop.abort()),
        stop.signal,
      ),
      { code: 'ABORT_ERR' },
    );
    await t.throwsAsync(work(stalled((stream) => stream.destroy())), { code: 'EPIPE' });
  }
  const stop = new AbortController();
  await t.throwsAsync(extractArchive(new Readable({ read: () => stop.abort() }), { cwd, signal: stop.signal }), {
    code: 'ABORT_ERR',
  });
});

test('an archive and a snapshot may have names that are not UTF-8', async (t) => {
  const [folder, cwd] = [tempFolder(), plainTree(1)];
  const [archive, snapshot] = [`${folder}/\udcff.tar`, `${folder}/\udcfe`];
  for (let level = 0; level < 2; level++) await createArchive(archive, ['docs'], { cwd, snapshot });
  await deleteFromArchive(archive, ['docs/deep']);
  t.deepEqual(await namesIn(archive), ['docs/']);
  t.deepEqual(Object.keys(describeTree(folder)), ['\xfe', '\xff.tar']);
});

test('what cannot be stored exactly is named', async (t) => {
  const cwd = plainTree(1);
  const socket = createServer().listen(join(cwd, 'socket'));
  t.teardown(() => socket.close());
  writeFileSync(join(cwd, 'n'.repeat(150)), '');
  const onMember = ({ name }) =>
    name === 'big.bin'
      ? truncateSync(join(cwd, name), 5)
      : name === 'docs/file 1' && appendFileSync(join(cwd, name), 'x');
  const archive = newArchive();
  const problems = await problemsOf(
    createArchive(archive, ['big.bin', 'docs/file 1', 'socket', 'gone', 'n'.repeat(150), 'empty'], {
      cwd,
      onMember,
      format: 'ustar',
    }),
  );
  t.deepEqual(problems, [
    'ERR_CHANGED big.bin',
    'ERR_CHANGED docs/file 1',
    'ERR_FORMAT socket',
    'ENOENT gone',
    `ERR_FORMAT ${'n'.repeat(150)}`,
  ]);
  t.deepEqual(await namesIn(archive), ['big.bin', 'docs/file 1', 'empty']);
});

test('a mistake in the call costs no archive', async (t) => {
  const [archive, cwd] = [newArchive(), plainTree(1)];
  writeFileSync(archive, 'precious');
  await t.throwsAsync(createArchive(archive, ['typo'], { cwd }), { code: 'ENOENT' });
  for (const options of [
    { format: 'zip' },
    { blockingFactor: 0 },
    { label: 'x'.repeat(100) },
    { compression: { program: 'no-such-zip' } },
    { window: -1 },
    { snapshot: '/no/such/snapshot' },
    { snapshot: archive },
    { signal: AbortSignal.abort() },
  ]) {
    await t.throwsAsync(createArchive(archive, ['.'], { cwd, ...options }), { instanceOf: TapeError });
  }
  await t.throwsAsync(createArchive(archive, [archive]), { message: /is the archive itself/ });
  await t.throwsAsync(
    createArchive(
      archive,
      [
        { path: '.', cwd },
        { path: '.', cwd: `${cwd}/docs` },
      ],
      { snapshot: newArchive() },
    ),
    { message: /give -C once/ },
  );
  await t.throwsAsync(appendToArchive(archive, ['.'], { cwd }), { code: 'ERR_NOT_TAR' });
  t.is(readFileSync(archive, 'utf8'), 'precious');
  await t.throwsAsync(deleteFromArchive(craftedArchive(['a'], ['b', 'hardlink', { linkTarget: 'a' }]), ['a']), {
    code: 'ERR_WOULD_DESTROY',
  });
  await t.throwsAsync(createArchive(archive, ['.'], { cwd, compression: { program: 'cat; false' } }), {
    code: 'ERR_COMPRESSION',
  });
});

test('a cancelled archive never reads as a whole one', async (t) => {
  const [archive, stop] = [newArchive(), new AbortController()];
  const options = { cwd: plainTree(1, 8_000_000), signal: stop.signal, onProgress: () => stop.abort() };
  t.like(await t.throwsAsync(createArchive(archive, ['.'], options)), {
    code: 'ABORT_ERR',
    operation: 'create',
    address: archive,
  });
  t.true(existsSync(archive));
  await t.throwsAsync(namesIn(archive), { code: 'ERR_TRUNCATED' });
});

test.serial(
  'fuzz: mutated archives give members or a TapeError, and no header makes the reader allocate',
  async (t) => {
    const random = seeded(7);
    const values = [
      '77777777777',
      '\x80\x7f\xff\xff\xff\xff\xff\xff',
      '\xff\xff\xff\xff',
      '00377777777',
      '9999999999999999999',
      '-1',
      '\0\0\0\0',
      'L',
      'x',
      'g',
      'S',
      'D',
      'M',
      '\n',
    ];
    let most = 0;
    for (const format of ['gnu', 'pax']) {
      const archive = newArchive();
      await createArchive(archive, ['.'], {
        cwd: awkwardTree(3, { xattrs: true }),
        format,
        sparse: true,
        incremental: true,
        label: 'fuzz',
      });
      const sound = readFileSync(archive);
      const headers = Array.from({ length: sound.length / 512 }, (_, i) => i * 512).filter((at) =>
        hasGoodChecksum(sound.subarray(at)),
      );
      const bytes = Buffer.alloc(sound.length);
      for (let round = 0; round < 400; round++) {
        sound.copy(bytes);
        for (let edits = 1 + random.below(4); edits > 0; edits--) {
          const header = random.pick(headers);
          bytes.write(
            random.pick(values),
            header + random.pick([124, 136, 156, 386, 398, 482, 483, 512, random.below(1024)]),
            'latin1',
          );
          if (random.below(8)) writeChecksum(bytes.subarray(header));
        }
        const before = process.memoryUsage().arrayBuffers;
        const error = await namesIn(Readable.from([bytes])).then(
          () => undefined,
          (thrown) => thrown,
        );
        most = Math.max(most, process.memoryUsage().arrayBuffers - before);
        t.regex(error?.code ?? 'ERR_', /^ERR_/, `${format} ${round}: ${error?.cause?.stack}`);
        t.is(error?.cause, undefined);
      }
    }
    t.true(most < 16 << 20);
  },
);
