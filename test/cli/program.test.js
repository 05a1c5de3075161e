// What all commands have in common.
import test from 'ava';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive } from 'tapewire';
import { testWith } from '../support/needs.js';
import { run, start, succeed, TAPEWIRE } from '../support/programs.js';
import { plainTree } from '../support/trees.js';

/** A plain tree, with big.bin also in a.tar. */
async function treeWithArchive(seed) {
  const cwd = plainTree(seed);
  await createArchive(join(cwd, 'a.tar'), ['big.bin'], { cwd });
  return cwd;
}

for (const line of ['tar -c big.bin', 'tar -xOf a.tar', 'dd if=big.bin']) {
  test.serial(`"${line}" fails when standard output is a file that fills up within the last write`, async (t) => {
    const cwd = await treeWithArchive(6);
    t.like(await run('bash', ['-c', `ulimit -f 204; exec ${TAPEWIRE} ${line} >out`], { cwd }), { status: 2 });
  });
}

/** Each command needs enough input to print something, which shows that it is at work. */
const STALLED_INPUTS = [
  { line: 'tar -xO', moreBytes: 0 },
  { line: 'dd', moreBytes: 2 << 20 },
];

for (const { line, moreBytes } of STALLED_INPUTS) {
  test.serial(`a signal ends "${line}" while its standard input stalls`, async (t) => {
    const archive = readFileSync(join(await treeWithArchive(7), 'a.tar'));
    const { child, done, waitFor } = start(TAPEWIRE, line.split(' '), { input: null });
    child.stdin.write(Buffer.concat([archive.subarray(0, 1024), Buffer.alloc(moreBytes)]));
    await waitFor(/./s);
    child.kill('SIGTERM');
    t.is((await done).status, 2);
  });
}

test.serial('a signal that arrives twice at once does not cut the clean-up short', async (t) => {
  const script = `
    const { abortOn } = await import('${new URL('../../dist/cli/program.js', import.meta.url)}');
    abortOn('SIGTERM').onabort = () => process.kill(process.pid, 'SIGTERM');
    process.kill(process.pid, 'SIGTERM');
    setTimeout(() => process.exit(7), 100);`;
  t.like(await run(process.execPath, ['--input-type=module', '-e', script]), { status: 7 });
});

testWith('script')('a progress bar with the rate shows on a terminal', async (t) => {
  const shown = await succeed('script', ['-qec', `${TAPEWIRE} tar -cf a.tar .`, '/dev/null'], { cwd: plainTree(5) });
  t.regex(shown, /\[.*\] .*B\/s/);
});

test.serial('no progress bar shows without a terminal', async (t) => {
  t.like(await run(TAPEWIRE, ['tar', '-cf', 'a.tar', 'docs'], { cwd: plainTree(5) }), { stderr: '' });
});
