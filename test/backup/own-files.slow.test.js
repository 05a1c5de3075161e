// A plan's own tapes and catalog are never stored.
import test from 'ava';
import { writeFileSync } from 'node:fs';
import { backupSite } from '../support/backup-site.js';
import { localSite, printed, WORDS } from '../support/local-site.js';

test.serial('an image, its side files and the catalog are left out, and what lies beside them is not', async (t) => {
  const { planFile, script } = localSite();
  writeFileSync(planFile, 'tape = "../src/t.tap"\nfolders = ["../src"]\nfiles = ["../src/t*"]\ncatalog = "../src"');
  const result = await script(`${WORDS}
    mkdir src/logs; touch src/t.tap.notes src/logs/mine; status backup; status backup; status restore --to out; ls $out/src $out/src/logs | grep -v /`);
  printed(t, result, '0', '0', '0', 'a', 'logs', 't.tap.notes', '', 'mine');
});

test.serial("a local drive's tapes are left out, and another data folder's are stored", async (t) => {
  const { planFile, script } = localSite();
  writeFileSync(planFile, 'tape = "/dev/nrmt0"\nfolders = ["../src"]\ncatalog = "../catalog"');
  const result = await script(`${WORDS}
    TAPEWIRE_DATA=$PWD/src/other quietly tape create theirs; export TAPEWIRE_DATA=$PWD/src/own
    status backup; status backup; quietly restore --to out; cd $out/src; find . -name '*.tap' | grep -v tape0; ls own/tapes`);
  printed(t, result, '0', '0', './other/tapes/theirs.tap');
});

test.serial('so are those of a server on this machine', async (t) => {
  const { server, savePlan, ok } = await backupSite(t);
  savePlan([], server.data);
  await ok('backup');
  const names = await ok('restore --list');
  t.regex(names, /\/tapes\n/);
  t.notRegex(names, /\/(tapes|drives)\/./);
});
