import test from 'ava';
import { readFileSync, statSync } from 'node:fs';
import { createArchive } from 'tapewire';
import { decodeSnapshot, encodeSnapshot } from '../../../dist/archive/incremental/snapshot.js';
import { newArchive } from '../../support/archives.js';
import { tempPath } from '../../support/folders.js';
import { EXTREME_SNAPSHOT, SNAPSHOT_HEAD } from '../../support/snapshots.js';
import { plainTree } from '../../support/trees.js';

test('snapshot fields keep all 64 bits', (t) => {
  const decoded = decodeSnapshot(EXTREME_SNAPSHOT, 's');
  t.deepEqual(Buffer.concat([...encodeSnapshot(decoded)]), EXTREME_SNAPSHOT);
});

const BAD_FIELDS = [
  [
    'a whole second of nanoseconds',
    `${SNAPSHOT_HEAD}5\x001000000000\0`,
    /timestamp_nsec at byte 17 is 1000000000, outside/,
  ],
  ['an NFS flag of 2', `${SNAPSHOT_HEAD}5\x000\x002\0`, /nfs at byte 19/],
  ['a negative device', `5\n-1 2 x\n`, /dev at byte 2/],
  ['an inode of 65 bits', `5\n1 18446744073709551616 x\n`, /ino at byte 4/],
  ['an unknown format', 'GNU tar-9-3\n', /format at byte 0/],
];

for (const [damage, text, message] of BAD_FIELDS) {
  test(`${damage} is named with its offset`, (t) => {
    t.throws(() => decodeSnapshot(Buffer.from(text), 's'), { code: 'ERR_SNAPSHOT', message });
  });
}

test('a snapshot that lacks its end is refused', (t) => {
  for (let missing = 1; missing <= 20; missing++) {
    t.throws(() => decodeSnapshot(EXTREME_SNAPSHOT.subarray(0, -missing), 's'), { code: 'ERR_SNAPSHOT' });
  }
});

test('the snapshot is replaced only once the archive is stored', async (t) => {
  const options = { cwd: plainTree(2), snapshot: tempPath('snapshot') };
  await createArchive(newArchive(), ['.'], { ...options, exclude: ['empty'] });
  const before = readFileSync(options.snapshot);
  await t.throwsAsync(createArchive('/dev/full', ['.'], options), { code: 'ENOSPC' });
  t.deepEqual(readFileSync(options.snapshot), before);
});

test('/dev/null as the snapshot is not replaced', async (t) => {
  await createArchive(newArchive(), ['.'], { cwd: plainTree(2), snapshot: '/dev/null' });
  t.true(statSync('/dev/null').isCharacterDevice());
});
