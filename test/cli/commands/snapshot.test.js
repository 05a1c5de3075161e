import test from 'ava';
import { tapewireWith, tempFile } from '../../support/programs.js';
import { EXTREME_SNAPSHOT } from '../../support/snapshots.js';

const { ok, json } = tapewireWith({});
const snapshot = tempFile('snapshot', EXTREME_SNAPSHOT);

test.serial('snapshot show keeps all 64 bits in JSON', async (t) => {
  const { folders } = await json(`snapshot show ${snapshot}`);
  t.like(folders[0], {
    nfs: true,
    mtime: '9223372036854775807.000000001',
    device: '18446744073709551615',
    inode: '9007199254740993',
  });
});

test.serial('snapshot show prints each folder with its listing', async (t) => {
  t.regex(await ok(`snapshot show ${snapshot}`), /\nd\\377: dev 18446744073709551615, .*NFS.*\n {2}Y a\n/);
});
