// A level checks its base on the virtual tapes that are not in the drive.
import { copyFileSync, truncateSync } from 'node:fs';
import test from 'ava';
import { backupSite } from '../support/backup-site.js';

/** The level 0 is on tape0, and the drive holds the blank tape b. */
async function siteWithBaseOnShelf(t) {
  const site = await backupSite(t);
  await site.ok('backup --level 0');
  await site.ok('tape create b');
  await site.ok('tape load b');
  return site;
}

const LOSSES = {
  'cut short': ({ server }) => truncateSync(server.image(), 100_000),
  async 'erased and used again'({ ok, source }) {
    await ok('tape load tape0');
    await ok('mt -f localhost:/dev/rmt0 erase 0');
    await ok(`tar -cf localhost:/dev/rmt0 -C ${source} . .`);
    await ok('tape load b');
  },
  async 'replaced by an older copy'({ ok, server }) {
    await ok('tape load tape0');
    for (const suffix of ['', '.json']) copyFileSync(server.image() + suffix, server.image('old') + suffix);
    await ok('backup --level 0');
    await ok('tape load b');
    await ok('tape delete tape0');
  },
};

test.serial('a level builds on a whole base, and goes to the tape that was in the drive', async (t) => {
  const { ok } = await siteWithBaseOnShelf(t);
  t.regex(await ok('backup --level 1'), /on b file 0.*level 1, is stored/s);
});

for (const [what, cause] of Object.entries(LOSSES)) {
  test.serial(`a level becomes a level 0 when its base's tape has been ${what}`, async (t) => {
    const site = await siteWithBaseOnShelf(t);
    await cause(site);
    t.regex((await site.attempt('backup --level 1')).stdout, /on b file 0.*level 0, is stored/s);
    t.regex(await site.ok('verify'), /intact/);
  });
}
