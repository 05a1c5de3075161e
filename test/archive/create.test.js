import test from 'ava';
import { readFileSync } from 'node:fs';
import { createArchive, TapeError } from 'tapewire';
import { tempFile, tempPath } from '../support/folders.js';
import { plainTree } from '../support/trees.js';

const cwd = plainTree(1);

function testMistake(mistake, create, expectedError) {
  test(`${mistake} costs no archive`, async (t) => {
    const archive = tempFile('a.tar', 'precious');
    await t.throwsAsync(create(archive), expectedError);
    t.is(readFileSync(archive, 'utf8'), 'precious');
  });
}

const BAD_OPTIONS = {
  'an unknown format': { format: 'zip' },
  'a blocking factor of 0': { blockingFactor: 0 },
  'a label that is too long': { label: 'x'.repeat(100) },
  'a compressor that does not exist': { compression: { program: 'no-such-zip' } },
  'a negative window': { window: -1 },
  'a snapshot in a folder that does not exist': { snapshot: '/no/such/snapshot' },
  'a signal that is already aborted': { signal: AbortSignal.abort() },
};

for (const [mistake, options] of Object.entries(BAD_OPTIONS)) {
  testMistake(mistake, (archive) => createArchive(archive, ['.'], { cwd, ...options }), { instanceOf: TapeError });
}

testMistake('a mistyped name', (archive) => createArchive(archive, ['typo'], { cwd }), { code: 'ENOENT' });

testMistake(
  'naming the archive as its own snapshot',
  (archive) => createArchive(archive, ['.'], { cwd, snapshot: archive }),
  { instanceOf: TapeError },
);

testMistake('naming the archive as its only member', (archive) => createArchive(archive, [archive]), {
  message: /is the archive itself/,
});

const TWO_FOLDERS = [
  { path: '.', cwd },
  { path: '.', cwd: `${cwd}/docs` },
];
testMistake(
  'one snapshot for two working folders',
  (archive) => createArchive(archive, TWO_FOLDERS, { snapshot: tempPath('snapshot') }),
  { message: /give -C once/ },
);
