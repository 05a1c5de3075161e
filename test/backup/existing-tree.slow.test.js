// A restore over a tree that is already there.
import test from 'ava';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { flipBit } from '../support/backup-site.js';
import { idleDataFolder } from '../support/in-process.js';
import { localSite, testAsRoot } from '../support/local-site.js';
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

test.serial("--delete keeps a file that is in a folder's way until all of the folder is restored", async (t) => {
  const { cwd, source, ok, attempt } = localSite();
  mkdirSync(join(source, 'kind'));
  writeFileSync(join(source, 'kind/inner'), 'stored text');
  await ok('backup --level 0');
  rmSync(join(source, 'kind'), { recursive: true });
  writeFileSync(join(source, 'kind'), 'live');
  flipBit(join(cwd, 't.tap'), 'stored text');
  const [, keptAs] = /kind is kept, as (.*)/.exec((await attempt('restore --to / --delete')).stderr);
  t.is(readFileSync(keptAs, 'utf8'), 'live');
});

const MOUNTS = {
  'a disk on a folder of the backup': 'mount -t tmpfs none src/known; touch src/known/mine',
  'a bind mount on a folder of the backup': 'mount --bind outside src/known',
  'a bind mount on a new folder': 'mkdir src/new; mount --bind outside src/new',
};

for (const [what, mounting] of Object.entries(MOUNTS)) {
  testAsRoot('unshare')(`--delete does not enter ${what}`, async (t) => {
    const { stdout } = await localSite().withMounts(`
      mkdir src/known outside; touch outside/mine; tapewire backup --level 0 >&2
      ${mounting}; touch src/extra
      tapewire restore --to / --delete >&2 || true
      find src -name mine -printf '%f\\n' -o -name extra -print`);
    t.is(stdout, 'mine\n');
  });
}

test.serial('a restore in place leaves the catalog and the virtual tapes in the tree alone', async (t) => {
  const { data } = await idleDataFolder(t);
  const { planFile, source, script } = localSite();
  cpSync(data, join(source, 'data'), { recursive: true });
  writeFileSync(planFile, 'tape = "/dev/nrmt0"\nfolders = ["../src"]\ncatalog = "../src/catalog"');
  const { stdout, stderr } = await script(`
    export TAPEWIRE_DATA=$PWD/src/data
    backup() { tapewire backup --level 0 >&2; }
    backup; backup; tapewire tape create later >&2; backup; rm src/a
    state() { find src/catalog src/data/tapes -type f | sort | xargs cksum; }
    before=$(state)
    tapewire restore --at $(ls src/catalog | sed -n 2p) --to / --delete >&2 || echo status $?
    [ "$before" = "$(state)" ] && cat src/a`);
  t.is(stdout, 'first', stderr);
});
