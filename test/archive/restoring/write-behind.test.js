import test from 'ava';
import { readdirSync } from 'node:fs';
import { createArchive, extractArchive } from 'tapewire';
import { newArchive, problemsOf } from '../../support/archives.js';
import { awkwardTree } from '../../support/awkward-tree.js';
import { craftedArchive } from '../../support/crafted.js';
import { testWith } from '../../support/needs.js';
import { bash, run, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { openIn, SEEMS_SLOW, withCalls } from '../../support/slow-tree.js';
import { describeTree, exactly } from '../../support/trees.js';

const files = (count) => Array.from({ length: count }, (_, index) => [`f${index}`, 'file', { content: `${index}` }]);
/** Too large to be fully buffered, so it is written as a draft. */
const LARGE = { content: 'x'.repeat(3_000_000) };

async function restored(speed, archive, before = 'true') {
  const cwd = tempFolder();
  await bash(before, { cwd });
  let mostOpen = 0;
  const onMember = () => {
    mostOpen = Math.max(mostOpen, openIn(cwd).length);
  };
  const problems = await withCalls(speed, () => problemsOf(extractArchive(archive, { cwd, onMember })));
  return { cwd, mostOpen, outcome: { problems, tree: describeTree(cwd), leftOpen: openIn(cwd) } };
}

test.serial('a tree that is written behind is restored exactly', async (t) => {
  const cwd = awkwardTree(4);
  const archive = newArchive();
  await createArchive(archive, ['.'], { cwd, format: 'pax', sparse: true });
  t.deepEqual(exactly((await restored('slow', archive)).cwd), exactly(cwd));
});

testWith('tar')("earlier files are still open while the next is made, and the tree is GNU tar's", async (t) => {
  const archive = craftedArchive(
    ...files(40),
    ['f3', 'file', LARGE],
    ['f3'],
    ['link', 'hardlink', { linkTarget: 'f3' }],
  );
  const { mostOpen, outcome } = await restored('slow', archive);
  const cwd = tempFolder();
  await bash(`tar -xf ${archive}`, { cwd });
  t.true(mostOpen > 0);
  t.deepEqual(outcome, { problems: [], tree: describeTree(cwd), leftOpen: [] });
});

const link = (linkTarget) => ({ linkTarget });
const DEPENDENT = {
  'one name three times': [[['a', 'file', LARGE], ['a'], ['a', 'file', { content: 'last' }]]],
  'a file in the path of the next': [[['a', 'file', LARGE], ['a/b']]],
  'a hard link to a draft': [[['a'], ['b', 'hardlink', link('a')], ['a', 'file', LARGE]], 'echo old >a'],
  'a folder in the place of a draft': [[['a', 'file', LARGE], ['a/', 'directory'], ['a/b']]],
  'a file in the place of the link that leads to it': [[['l/l'], ['l/x']], 'ln -s . l'],
  'problems that are found early and late': [[['a'], ['../b'], ['c'], ['n'.repeat(300)], ['d']], 'mkdir -p a/x c/x'],
};
for (const [title, [members, before]] of Object.entries(DEPENDENT)) {
  test.serial(`writing behind keeps the outcome of ${title}`, async (t) => {
    const archive = craftedArchive(...files(3), ...members);
    const { outcome } = await restored('slow', archive, before);
    t.deepEqual(outcome, (await restored('quick', archive, before)).outcome);
  });
}

test.serial('the files before the cut in an archive take their names', async (t) => {
  const archive = craftedArchive(...files(5), ['large', 'file', LARGE]);
  await bash(`truncate -s 1000000 ${archive}`);
  const { cwd, outcome } = await restored('slow', archive, 'touch f{0..4}');
  t.is(outcome.problems, 'ERR_TRUNCATED');
  t.is(await bash('cat $(ls -A)', { cwd }), '01234');
});

async function withFailing(calls, env, only = () => []) {
  const cwd = tempFolder();
  const tracing = ['-f', '-o/dev/null', ...only(cwd), '-e', `trace=${calls}`, '-e', `inject=${calls}:error=EIO`];
  const words = [TAPEWIRE, 'tar', '--same-owner', '-xf', craftedArchive(...files(40))];
  const { status, stderr } = await run('strace', [...tracing, ...words], { cwd, env });
  return { status, lines: stderr.split('\n').filter((line) => / f\d+: /.test(line)), names: readdirSync(cwd) };
}

testWith('strace')('what a thread cannot set is reported, in the order of the archive', async (t) => {
  const calls = 'fchown,fchmod,utimensat';
  const [behind, plain] = await Promise.all([withFailing(calls, SEEMS_SLOW), withFailing(calls, {})]);
  t.like(behind, { status: 2, lines: { length: 120 } });
  t.deepEqual(behind, plain);
});

testWith('strace')('a file that a thread cannot close is removed, and reported', async (t) => {
  const { status, lines, names } = await withFailing('close', SEEMS_SLOW, (cwd) => ['-P', `${cwd}/f30`]);
  t.is(status, 2);
  t.regex(lines.join('\n'), /^.* f30: cannot write: .*$/);
  t.is(names.length, 39);
  t.false(names.includes('f30'));
});
