// Archives, backups and stock programs on the real st driver. The checks themselves are in test/guest/.
import { assertPassesInGuest, guestTest } from '../../support/guest.js';
import { succeed, tempFile } from '../../support/programs.js';
import { plainTree } from '../../support/trees.js';

guestTest('rmt-tar', 'rmt-dump')('the archive operations pass, directly and behind both stock servers', (t) =>
  assertPassesInGuest(t, 'archive-suite.js'),
);

guestTest('mt-gnu')('a chain of backups is stored, rebuilt and restored', (t) =>
  assertPassesInGuest(t, 'backup-suite.js'),
);

guestTest()('a real drive refuses to write over a backup, and writes elsewhere in the right place', (t) =>
  assertPassesInGuest(t, 'guard-suite.js'),
);

const testPrograms = guestTest('dump', 'restore', 'mke2fs', 'tar', 'curl', 'mt-st', 'rmt-tar', 'rmt-dump');

testPrograms('dump, restore, tar and mt work, and lose nothing', async (t) => {
  const source = plainTree(1, 2_000_000);
  const image = tempFile('fs.img', '');
  await succeed('mke2fs', ['-q', '-t', 'ext2', '-d', source, image, '8M']);
  await assertPassesInGuest(t, 'bash', 'test/guest/programs.sh', source, image);
});
