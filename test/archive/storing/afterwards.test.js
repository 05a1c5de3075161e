// --remove-files, and -W on files that change.
import test from 'ava';
import {
  appendFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { appendToArchive, createArchive } from 'tapewire';
import { newArchive, problemsOf, restoredTree } from '../../support/archives.js';
import { shellScript, tempFolder } from '../../support/programs.js';
import { describeTree, plainTree } from '../../support/trees.js';

const NAMES = ['docs', 'big.bin', 'empty', 'link'];

/** Runs `change` once, when the file `link` is stored and the others already are. */
const atLink = (change) => (member) => member.name === 'link' && change();

test('the files are removed, with all their names, and restore from the archive', async (t) => {
  const cwd = plainTree(1);
  linkSync(join(cwd, 'big.bin'), join(cwd, 'docs/again'));
  const before = describeTree(cwd);
  const archive = newArchive();
  await createArchive(archive, NAMES, { cwd, removeFiles: true, verify: true });
  t.deepEqual(readdirSync(cwd), []);
  t.deepEqual(await restoredTree(archive), before);
});

const lossyGzip = shellScript('if [ "$1" = -d ]; then gzip -d; else gzip | head -c -9; fi');

const FAILURES = {
  'the medium is full': () => ['/dev/full', {}],
  'no next volume is given': () => [newArchive(), { volumeSize: 200_000, volumes: [] }],
  'the compressor fails at its end': () => [newArchive(), { compression: { program: 'cat; false' } }],
  'the compressor loses the end, and that is verified': () => [
    newArchive(),
    { compression: { program: lossyGzip }, verify: true },
  ],
  'the archive goes to a stream that may only collect it': () => [new PassThrough().resume(), {}],
  'the archive goes to /dev/null': () => ['/dev/null', {}],
  'the work is cancelled': () => {
    const stop = new AbortController();
    return [newArchive(), { signal: stop.signal, onMember: atLink(() => stop.abort()) }];
  },
};

for (const [failure, setUp] of Object.entries(FAILURES)) {
  test(`nothing is removed if ${failure}`, async (t) => {
    const cwd = plainTree(1);
    const before = describeTree(cwd);
    const [address, options] = setUp();
    await t.throwsAsync(createArchive(address, NAMES, { ...options, cwd, removeFiles: true }));
    t.deepEqual(describeTree(cwd), before);
  });
}

const CHANGES = {
  'has grown': (path) => appendFileSync(path, 'more'),
  'has been given another time': (path) => utimesSync(path, 5, 5),
  'has been replaced': (path) => {
    rmSync(path);
    writeFileSync(path, 'new');
  },
};

for (const [change, make] of Object.entries(CHANGES)) {
  test(`a file that ${change} since it was stored is kept`, async (t) => {
    const cwd = plainTree(1);
    const onMember = atLink(() => make(join(cwd, 'empty')));
    t.deepEqual(await problemsOf(createArchive(newArchive(), NAMES, { cwd, removeFiles: true, onMember })), [
      'ERR_CHANGED empty',
    ]);
    t.deepEqual(readdirSync(cwd), ['empty']);
  });

  test(`a file that ${change} since it was stored is a difference to verify`, async (t) => {
    const cwd = plainTree(1);
    const onMember = atLink(() => make(join(cwd, 'empty')));
    t.deepEqual(await problemsOf(appendToArchive(newArchive(), NAMES, { cwd, verify: true, onMember })), [
      'ERR_DIFFERS empty',
    ]);
  });
}

test('a folder with a file that was left out stays, and is named', async (t) => {
  const cwd = plainTree(1);
  const work = createArchive(newArchive(), ['docs'], { cwd, removeFiles: true, exclude: ['file 1'] });
  t.deepEqual(await problemsOf(work), ['ENOTEMPTY docs']);
  t.deepEqual(readdirSync(join(cwd, 'docs')), ['file 1']);
});

for (const [how, source, options] of [
  ['dereference', 'way', { dereference: true }],
  ['a slash behind its name', 'way/', {}],
]) {
  test(`nothing is removed behind a link that is followed for ${how}`, async (t) => {
    const outside = plainTree(1);
    const before = describeTree(outside);
    const cwd = tempFolder();
    symlinkSync(outside, join(cwd, 'way'));
    await createArchive(newArchive(), [source], { ...options, cwd, removeFiles: true });
    t.deepEqual(describeTree(outside), before);
    t.deepEqual(readdirSync(cwd), []);
  });
}

test('more files than one batch of the list holds are all removed', async (t) => {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'many'));
  for (let number = 0; number < 2100; number++) writeFileSync(join(cwd, 'many', `${number}`), '');
  const { members } = await createArchive(newArchive(), ['many'], { cwd, removeFiles: true });
  t.is(members, 2101);
  t.false(existsSync(join(cwd, 'many')));
});
