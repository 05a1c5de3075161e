// Other tests rely on a reused process behaving as a new one would.
import test from 'ava';
import { localSite } from './local-site.js';
import { run, tapewire, TAPEWIRE } from './programs.js';
import { CAN_REUSE_PROCESSES } from './warm-commands.js';

const withReuse = CAN_REUSE_PROCESSES ? test.serial : test.skip;

/** Runs a backup whose on-start runs `hook` and then fails. */
function backUpWith(hook, moreEnv) {
  const { cwd, env } = localSite([`on-start = '${hook}; false'`]);
  return tapewire(['backup'], { cwd, env: { ...env, ...moreEnv } });
}
const processId = async () => (await backUpWith('echo $PPID')).stdout;

withReuse("a command has an earlier one's process, and none of its variables", async (t) => {
  const hook = 'echo $PPID ${MARK-unset}';
  const [first, mark] = (await backUpWith(hook, { MARK: 'set' })).stdout.split(' ');
  t.is(mark, 'set\n');
  t.is((await backUpWith(hook)).stdout, `${first} unset\n`);
});

withReuse('each status and output is that of a new process', async (t) => {
  for (const words of [['restore', '--typo'], ['--version'], ['mt', '--typo'], ['tar', '--help']]) {
    t.deepEqual(await tapewire(words), await run(TAPEWIRE, words));
  }
});

withReuse('a command that is killed reports the signal, and the next has a new process', async (t) => {
  const before = await processId();
  t.like(await backUpWith('echo $PPID; kill -KILL $PPID'), { status: 'SIGKILL', stdout: before });
  t.not(await processId(), before);
});

withReuse('each command of a process can read standard input to its end', async (t) => {
  const before = await processId();
  const words = ['tar', '-cf', '/dev/null', '-T', '-'];
  const inNewProcess = await run(TAPEWIRE, words);
  t.is(inNewProcess.status, 0);
  t.deepEqual([await tapewire(words), await tapewire(words)], [inNewProcess, inNewProcess]);
  t.is(await processId(), before);
});
