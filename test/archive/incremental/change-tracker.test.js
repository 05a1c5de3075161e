import test from 'ava';
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive } from 'tapewire';
import { ChangeTracker } from '../../../dist/archive/incremental/change-tracker.js';
import { newArchive, storedFiles } from '../../support/archives.js';
import { tempFile, tempFolder, tempPath } from '../../support/folders.js';
import { plainTree } from '../../support/trees.js';

test('a file that was missed comes next time', async (t) => {
  const archive = newArchive();
  const options = { cwd: plainTree(2), snapshot: tempPath('snapshot') };
  await createArchive(archive, ['.'], { ...options, exclude: ['empty'] });
  await createArchive(archive, ['.'], options);
  t.deepEqual(await storedFiles(archive), ['./empty']);
});

// GNU tar 1.34 cannot read a folder's line in these formats any more, so it is no peer here.
const OLD_SNAPSHOTS = [
  ['a snapshot of format 0 is continued', ({ time, dev, ino }) => `${time}\n${dev} ${ino} a\\tb\n`, []],
  [
    'a snapshot of format 1 is continued',
    ({ time, dev, ino }) => `GNU tar-1.15.90-1\n${time} 5\n1 2 ${dev} ${ino} a\\011b\n`,
    [],
  ],
  ['another device means a new folder', ({ time, dev, ino }) => `${time}\n${dev + 1n} ${ino} a\\tb\n`, ['a\tb/old']],
  [
    'a clock set back means a new folder',
    ({ time, dev, ino }) => `${time + 3600}\n${dev} ${ino} a\\tb\n`,
    ['a\tb/old'],
  ],
];

for (const [title, snapshotText, expected] of OLD_SNAPSHOTS) {
  test(title, async (t) => {
    const cwd = tempFolder();
    mkdirSync(join(cwd, 'a\tb'));
    writeFileSync(join(cwd, 'a\tb/old'), '');
    const { dev, ino } = statSync(join(cwd, 'a\tb'), { bigint: true });
    const afterTheFile = Math.ceil(Date.now() / 1000) + 5;
    const snapshot = tempFile('snapshot', snapshotText({ time: afterTheFile, dev, ino }));
    const archive = newArchive();
    await createArchive(archive, ['a\tb'], { cwd, snapshot });
    t.deepEqual(await storedFiles(archive), expected);
  });
}

/** The listing of an unchanged folder whose device number is no longer that of the snapshot. */
async function listingOnAnotherDevice({ nfs }) {
  const tracker = await ChangeTracker.start({
    time: 9n ** 12n,
    folders: [{ name: 'd', nfs, device: 1n, inode: 7n, listing: ['Yfile'] }],
  });
  tracker.isNfs = () => nfs;
  const look = () => ({ mode: 0o100644, size: 0n, mtimeNs: 1n, ctimeNs: 1n });
  const folder = { typed: 'd', stats: { dev: 2n, ino: 7n }, names: ['file'], excluded: new Set(), look };
  return tracker.planFolder(folder).listing;
}

test('a folder on NFS is matched without its device number', async (t) => {
  t.deepEqual(await listingOnAnotherDevice({ nfs: true }), ['Nfile']);
});

test('a local folder is matched with its device number', async (t) => {
  t.deepEqual(await listingOnAnotherDevice({ nfs: false }), ['Yfile']);
});
