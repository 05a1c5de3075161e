// The walk holds its folders open, and so does an extraction.
import test from 'ava';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { createArchive, extractArchive } from '../../../dist/index.js';
import { localSite, printed, testAsRoot, WORDS } from '../../support/local-site.js';
import { testWith } from '../../support/needs.js';
import { tempFolder } from '../../support/programs.js';

/** Stores the folder `src`, and calls `change` when the member `trigger` has been found. Returns the problems. */
async function storeWhile(cwd, trigger, change) {
  const problems = [];
  const onMember = ({ name }) => name === trigger && change();
  const onProblem = ({ name }) => problems.push(name);
  await createArchive(join(cwd, 'a.tar'), ['src'], { cwd, onMember, onProblem }).catch(() => undefined);
  fs.mkdirSync(join(cwd, 'out'));
  await extractArchive(join(cwd, 'a.tar'), { cwd: join(cwd, 'out') });
  return problems;
}

function treeOf(files) {
  const cwd = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(join(cwd, name, '..'), { recursive: true });
    fs.writeFileSync(join(cwd, name), content);
  }
  return { cwd, at: (name) => join(cwd, name), restored: (name) => fs.readFileSync(join(cwd, 'out', name), 'utf8') };
}

test.serial('a folder that becomes a link while it is read leads nowhere else', async (t) => {
  const { cwd, at, restored } = treeOf({ 'src/d/a': 'a', 'src/d/key': 'mine', 'outside/key': 'secret' });
  const swap = () => {
    fs.renameSync(at('src/d'), at('moved'));
    fs.symlinkSync(at('outside'), at('src/d'));
  };
  t.deepEqual(await storeWhile(cwd, 'src/d/a', swap), []);
  t.is(restored('src/d/key'), 'mine');
});

test.serial('a file that changes between two of its names is not linked to its older self', async (t) => {
  const { cwd, at, restored } = treeOf({ 'src/a': 'old', 'src/m': 'm' });
  fs.linkSync(at('src/a'), at('src/z'));
  await storeWhile(cwd, 'src/m', () => fs.writeFileSync(at('src/a'), 'new'));
  t.deepEqual([restored('src/a'), restored('src/z')], ['old', 'new']);
});

test.serial('an extraction does not follow a folder that becomes a link meanwhile', async (t) => {
  const { cwd, at } = treeOf({ 'src/d/a': 'a', 'src/d/b': 'b', 'outside/b': 'kept', 'out/x': '' });
  await createArchive(at('a.tar'), ['src'], { cwd });
  const onMember = ({ name }) => {
    if (name !== 'src/d/b') return;
    fs.renameSync(at('out/src/d'), at('out/src/moved'));
    fs.symlinkSync(at('outside'), at('out/src/d'));
  };
  await extractArchive(at('a.tar'), { cwd: at('out'), onMember });
  t.deepEqual(
    [fs.readFileSync(at('outside/b'), 'utf8'), fs.readFileSync(at('out/src/moved/b'), 'utf8')],
    ['kept', 'b'],
  );
});

/** 1,200 levels, whose path takes 6,000 bytes, with a file behind a folder at every hundredth. */
const DEEP_TREE = `
  (cd src; for _ in $(seq 12); do part=$(printf 'deep/%.0s' $(seq 100)); mkdir -p $part; cd -P $part; echo $RANDOM >z; ln z y; ln -s z x; done)
  show() { (cd "$1"; find . -printf '%d %f %m %n %s %l\\n' | sort -n | cksum); }
  trap 'rm -rf src out' EXIT
  ulimit -n 256`;

testWith('find')('tar stores, compares, restores and removes a tree that is deeper than any limit', async (t) => {
  const result = await localSite().script(`${WORDS}; ${DEEP_TREE}
    before=$(show src); mkdir out
    status tar -cf a.tar -g snapshot src; status tar -df a.tar; status tar -xGf a.tar -C out
    [ "$(show out/src)" = "$before" ] && echo same
    status tar -cWf b.tar --remove-files src; mkdir src
    status tar -cf c.tar -g snapshot src; status tar -xGf c.tar -C out; ls -A out/src`);
  printed(t, result, '0', '0', '0', 'same', '0', '0', '0');
});

testWith('find')('a backup stores, restores and deletes such a tree', async (t) => {
  const result = await localSite().script(`${WORDS}; ${DEEP_TREE}
    status backup; status verify; status restore --to out
    [ "$(show $out/src)" = "$(show src)" ] && echo same
    rm -r src/deep; status backup; status restore --to out --delete; ls -A $out/src`);
  printed(t, result, '0', '0', '0', 'same', '0', '0', 'a');
});

for (const [from, to] of [
  ['a', 'b'],
  ['z', 'y'],
]) {
  testWith('tar')(`-g keeps a hard link when the folder ${from} with one of its names is renamed`, async (t) => {
    const result = await localSite().script(`${WORDS}
      rm src/a; mkdir src/${from} src/m ours peer alone; echo x >src/m/f; ln src/m/f src/${from}/g; sleep 0.1
      quietly tar -g snapshot -cf 0.tar src; mv src/${from} src/${to}; quietly tar -g snapshot -cf 1.tar src
      for level in 0 1; do quietly tar -xGf $level.tar -C ours; tar -xGf $level.tar -C peer; done
      tar -xf 1.tar -C alone
      for tree in ours peer alone; do [ $tree/src/m/f -ef $tree/src/${to}/g ] && cat $tree/src/m/f; done`);
    printed(t, result, 'x', 'x', 'x');
  });
}

for (const [what, change] of Object.entries({
  'its own': 'umount -l src',
  'an inner one that is yet to come': 'umount src/z',
  'one that is mounted anew': 'umount src/z; mount -t tmpfs none src/z',
})) {
  testAsRoot('unshare')(`tar fails if it loses a file system: ${what}`, async (t) => {
    const { stdout, stderr } = await localSite().withMounts(`${WORDS}
      mount -t tmpfs none src; mkdir src/z; mount -t tmpfs none src/z; head -c 2M /dev/urandom >src/big
      status tar -cf a.tar --checkpoint=1 --checkpoint-action=exec='[ $TAR_CHECKPOINT != 1 ] || { ${change}; }' src`);
    t.is(stdout, '2\n');
    t.regex(stderr, /its file system was unmounted, or mounted anew/);
  });
}

for (const format of ['gnu', 'pax']) {
  testAsRoot('unshare')(`in ${format}, the earliest and the latest time come back`, async (t) => {
    const result = await localSite([`format = "${format}"`]).withMounts(`${WORDS}
      mkdir out; mount -t tmpfs none src; mount -t tmpfs none out
      touch -d @9223372036854775807 src/late; touch -d @-9223372036854775807 src/early
      quietly backup; quietly verify; quietly find late; quietly restore --to out; stat -c %Y $out/src/*
      quietly tar -cf a.tar --format ${format} src; quietly tar -tvf a.tar; quietly tar -df a.tar`);
    printed(t, result, '-9223372036854775807', '9223372036854775807');
  });
}
