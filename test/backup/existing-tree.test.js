// A restore over a tree that is already there.
import test from 'ava';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { flipBit } from '../support/backup-site.js';
import { localSite } from '../support/local-site.js';
import { testWith } from '../support/needs.js';

testWith('setfacl', 'getfattr')('it gives exactly the stored ACLs and attributes, and inherits none', async (t) => {
  const { status, stdout, stderr } = await localSite().script(`
    mkdir src/plain src/shared; touch src/plain/file src/shared/without
    setfacl -m u:1234:r src/a; setfacl -d -m u:4321:rwx src/shared; setfattr -n user.kept -v 1 src/plain
    tapewire backup --level 0 >&2
    old=out$PWD/src; mkdir -p $old/plain; touch $old/a
    setfacl -m u:777:rwx -d -m u:777:rwx $old $old/plain; setfattr -n user.stale -v 1 $old/plain $old/a
    tapewire restore --to out >&2
    show() { (cd $1; find . | sort | xargs getfattr -d -m - -e hex; find . -printf '%p %m\n' | sort); }
    diff <(show src) <(show $old)`);
  t.deepEqual({ status, stdout }, { status: 0, stdout: '' }, stderr);
});

/** A restored tree, since given files of its own. The plan has been changed to exclude *.keep too. */
async function siteWithExtras() {
  const site = localSite(['exclude = ["*.tmp"]']);
  await site.ok('backup --level 0');
  await site.ok('restore --to out');
  site.savePlan(['exclude = ["*.keep"]']);
  const tree = join(site.cwd, 'out', site.source);
  for (const name of ['extra', 'new.tmp', 'gone/file', 'mixed/file', 'mixed/deep/a.keep']) {
    mkdirSync(dirname(join(tree, name)), { recursive: true });
    writeFileSync(join(tree, name), '');
  }
  return { ...site, tree, names: () => readdirSync(tree, { recursive: true }).sort() };
}

test.serial('--delete spares what the plan excludes or excluded, at any depth', async (t) => {
  const { ok, names } = await siteWithExtras();
  await ok('restore --to out --delete');
  t.deepEqual(names(), ['a', 'mixed', 'mixed/deep', 'mixed/deep/a.keep', 'new.tmp']);
});

test.serial('--dry-run lists what --delete would delete, and deletes nothing', async (t) => {
  const { ok, tree, names } = await siteWithExtras();
  const before = names();
  const listed = (await ok('restore --to out --delete --dry-run')).match(/(?<=^would delete ).*/gm);
  t.deepEqual(
    listed,
    ['extra', 'gone/file', 'gone', 'mixed/file'].map((name) => join(tree, name)),
  );
  t.deepEqual(names(), before);
});

test.serial('--delete deletes nothing when a file could not be restored', async (t) => {
  const { cwd, attempt, names } = await siteWithExtras();
  const before = names();
  flipBit(join(cwd, 't.tap'), 'first');
  t.regex((await attempt('restore --to out --delete')).stderr, /nothing more is deleted/);
  t.deepEqual(names(), before);
});
