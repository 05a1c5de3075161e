import test from 'ava';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execFileSync } from 'node:child_process';
import { createArchive } from 'tapewire';
import { quickCalls } from '../../../dist/archive/system/quick-calls.js';
import { newArchive, problemsOf } from '../../support/archives.js';
import { awkwardTree } from '../../support/awkward-tree.js';
import { localSite } from '../../support/local-site.js';
import { testWith } from '../../support/needs.js';
import { bash, TAPEWIRE, tempFolder, tempPath } from '../../support/programs.js';
import { openIn, SEEMS_SLOW, withCalls } from '../../support/slow-tree.js';
import { exactly } from '../../support/trees.js';

/** A file that has only just changed is not opened ahead. */
const SETTLE = 'sleep 0.03';
const FILL = 'for d in a b c; do mkdir $d; for f in {10..59}; do echo $d$f >$d/$f; done; done';

async function treeOf(script = '') {
  const cwd = tempFolder();
  await bash(`${FILL}; ${script}\n${SETTLE}`, { cwd });
  return cwd;
}

/** The bytes and all that is said, and the most files that were open at once. */
async function stored(cwd, sources, options = {}) {
  const archive = newArchive();
  const said = [];
  let mostOpen = 0;
  const onMember = (member) => {
    said.push(member.name);
    mostOpen = Math.max(mostOpen, openIn(cwd).filter((path) => path.includes('/')).length);
    options.onMember?.(member);
  };
  const listeners = { onMember, onNotice: (text) => said.push(text), onProblem: (problem) => said.push(problem) };
  const problems = await problemsOf(createArchive(archive, sources, { ...options, cwd, ...listeners }));
  return { archive, outcome: { bytes: readFileSync(archive), said, problems }, mostOpen };
}

for (const options of [{ format: 'pax' }, { incremental: true }, { dereference: true, sort: 'inode' }]) {
  test.serial(`reading ahead changes no byte and no message, with ${Object.keys(options)}`, async (t) => {
    const cwd = awkwardTree(3);
    await bash(SETTLE);
    const plain = await withCalls('quick', () => stored(cwd, ['gone', '.'], { ...options, sparse: true }));
    const ahead = await withCalls('slow', () => stored(cwd, ['gone', '.'], { ...options, sparse: true }));
    t.deepEqual(ahead.outcome, plain.outcome);
    t.deepEqual(openIn(cwd), []);
  });
}

testWith('tar')("many files are open at once, named or found, and the archive is GNU tar's", async (t) => {
  const cwd = await treeOf();
  for (const sources of [['.'], Array.from({ length: 50 }, (_, index) => `b/${index + 10}`)]) {
    const { archive, mostOpen } = await withCalls('slow', () => stored(cwd, sources));
    t.true(mostOpen > 8);
    t.is(await bash(`tar -c --sort=name ${sources.join(' ')} | cmp - ${archive}`, { cwd }), '');
  }
});

test.serial('reading ahead begins by itself when calls are slow', async (t) => {
  const cwd = await treeOf();
  const calls = quickCalls();
  const { open } = calls;
  t.teardown(() => Object.assign(calls, { open }));
  let opened = 0;
  calls.open = (...parameters) => {
    opened++;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
    return open(...parameters);
  };
  const { outcome } = await stored(cwd, ['.']);
  t.is(outcome.said.length, 154);
  t.true(opened < 30);
});

test.serial('what changes after it was opened ahead is stored and reported as if it had not been', async (t) => {
  const changes = `echo longer >>a/41; rm a/42; echo other >new; mv new a/43; ln -sf /etc/passwd a/44
    rm a/45; mkfifo a/45; echo A46 >a/46; echo more >>a/40; mv b gone; ln -s c b`;
  const outcomeWith = async (speed) => {
    const cwd = await treeOf();
    const onMember = ({ name }) => name === './a/40' && execFileSync('sh', ['-ec', changes], { cwd });
    const { outcome } = await withCalls(speed, () => stored(cwd, ['.'], { onMember, mtime: new Date(0) }));
    return outcome;
  };
  const ahead = await outcomeWith('slow');
  t.deepEqual(ahead.problems, ['ERR_CHANGED ./a/40', 'ERR_CHANGED ./a/42']);
  t.deepEqual(ahead, await outcomeWith('quick'));
});

test.serial('a cancelled job leaves nothing open', async (t) => {
  const cwd = await treeOf();
  const onMember = ({ name }) => {
    if (name === './a/40') throw Object.assign(new Error('enough'), { code: 'ABORT_ERR' });
  };
  await t.throwsAsync(withCalls('slow', () => createArchive(newArchive(), ['.'], { cwd, onMember })));
  t.deepEqual(openIn(cwd), []);
});

test.serial('reading ahead keeps access times if that is asked for', async (t) => {
  const cwd = await treeOf('touch -a -d @1000 */* *');
  const { mostOpen } = await withCalls('slow', () => stored(cwd, ['a', 'b', 'c'], { atimePreserve: true }));
  t.true(mostOpen > 8);
  t.is(await bash('stat -c %X {a,b,c}{,/{10..59}} | uniq', { cwd }), '1000\n');
});

testWith('strace')('nothing is opened ahead that is left out, or is no file', async (t) => {
  const cwd = await treeOf(`mkdir c/no c/tagged; mkfifo c/fifo; echo x | tee c/no/1 c/no.o c/tagged/{1,TAG} c/old
    touch -d 2001-01-01 c/old`);
  const trace = tempPath('trace');
  const flags = '--exclude no --exclude "*.o" --exclude-tag-all TAG --newer-mtime 2002-01-01';
  await bash(`strace -fyz -e trace=openat -o ${trace} ${TAPEWIRE} tar -cf ${newArchive()} ${flags} .`, {
    cwd,
    env: SEEMS_SLOW,
  });
  const opens = readFileSync(trace, 'utf8')
    .split('\n')
    .filter((line) => !line.includes('O_PATH'));
  t.true(opens.some((line) => /proc\/self\/fd.*\/c\/59>/.test(line)));
  t.deepEqual(
    opens.filter((line) => /\/c\/(no|tagged|fifo|old)/.test(line)),
    [],
  );
});

test('a deep tree is stored and restored with 256 descriptors', async (t) => {
  const cwd = await treeOf('for d in {1..100}; do mkdir 0; for f in 1 2 3; do echo $d >$f; done; cd 0; done');
  const archive = newArchive();
  const out = tempFolder();
  const script = `ulimit -n 256; ${TAPEWIRE} tar --format=pax -cf ${archive} .; ${TAPEWIRE} tar -xf ${archive} -C ${out}`;
  await bash(script, { cwd, env: SEEMS_SLOW });
  t.deepEqual(exactly(out), exactly(cwd));
});

test('two levels of a slow tree are restored exactly into a slow one', async (t) => {
  const { cwd, source, env } = localSite();
  const script = `cd src; rm a; ${FILL}; ln a/20 b/link; ${SETTLE}; tapewire backup
    echo changed | tee a/20 c/3?; rm b/30; ${SETTLE}; tapewire backup --level 1; tapewire restore --to ../out`;
  await bash(script, { cwd, env: { ...env, ...SEEMS_SLOW } });
  t.deepEqual(exactly(join(cwd, 'out', source)), exactly(source));
});
