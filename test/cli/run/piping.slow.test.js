// Programs that get a pipe in place of their archive. like-lock-step.slow.test.js compares the real ones with rmt.
import test from 'ava';
import { readFileSync } from 'node:fs';
import { stockCommand } from '../../../dist/cli/run/stock-command.js';
import { recordCountsOn } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { RSH, run, tempFile } from '../../support/programs.js';
import { describeTree, plainTree } from '../../support/trees.js';

const attempt = (script, env, cwd) => run('bash', ['-c', script], { env, cwd, detached: true });
const lastLineOf = (text) => text.trimEnd().split('\n').at(-1);
/** It gets the pipe as its last word. */
const scriptedCpio = (body) => tempFile('cpio', `#!/bin/bash\npipe=\${!#}\n${body}`, { mode: 0o755 });

for (const [ending, expected, lastLine] of [
  ['kill $$', 143, /^tapewire: cpio failed with status 143 \(2048 bytes arrived\)$/],
  ['exit 0', 2, /^tapewire: the archive is NOT whole: it ends inside a record/],
]) {
  test.serial(`a program that ends in the middle of a record by "${ending}" gives status ${expected}`, async (t) => {
    const { env, server } = await workshop(t);
    const program = scriptedCpio(`head -c 2100 /dev/zero >$pipe; ${ending}`);
    const { status, stderr } = await attempt(`tapewire run ${program} -o -C 1024 -F $TAPE`, env);
    t.is(status, expected);
    t.regex(lastLineOf(stderr), lastLine);
    t.deepEqual(recordCountsOn(server.image()), [2, 0]);
  });
}

testWith('tar')('a tar that has finished into its pipe fails all the same if the tape is too short', async (t) => {
  const { env } = await workshop(t, { capacity: 50 * 1024 });
  const script = 'tapewire run tar -c -g ../$$.snar .; status=$?; stat -c %s ../$$.snar; exit $status';
  const { status, stdout, stderr } = await attempt(script, env, plainTree(1, 300_000));
  t.deepEqual([status, stdout], [2, '0\n']);
  t.regex(lastLineOf(stderr), /NOT whole: localhost:\/dev\/nrmt0: the tape is full/);
});

testWith('tar')('a tar that fails at its start leaves the tape and the head alone', async (t) => {
  const { env, server, sh } = await workshop(t);
  const cwd = plainTree(1);
  await sh('tapewire tar -c .; tapewire mt rewind', cwd);
  const before = readFileSync(server.image());
  for (const words of ['-c -C absent .', '-c --no-such-option .', '-t --no-such-option']) {
    t.not((await attempt(`tapewire run tar ${words}`, env, cwd)).status, 0);
    t.regex(await sh('tapewire mt tell'), /\b0\b/);
  }
  t.deepEqual(readFileSync(server.image()), before);
});

testWith('tar')('a drive that cannot be opened is the last line, in writing and in reading', async (t) => {
  const { env } = await workshop(t);
  for (const words of ['-c .', '-t']) {
    const { status, stderr } = await attempt(`tapewire run tar -f localhost:/dev/rmt7 ${words}`, env, plainTree(1));
    t.is(status, 2);
    t.regex(stderr, /^tapewire: .*localhost:\/dev\/rmt7: no such device.*\n$/);
  }
});

testWith(
  'tar',
  'gzip',
  'xz',
)('tar reads a compressed archive without being told so', async (t) => {
  const { sh } = await workshop(t);
  const source = plainTree(1);
  for (const flag of ['-z', '-J']) {
    const script = `tapewire mt rewind; tapewire run tar -c ${flag} .; tapewire mt rewind
      out=$(mktemp -d -p ..); tapewire run tar -x -C $out; chmod --reference=. $out; realpath $out`;
    t.deepEqual(describeTree((await sh(script, source)).trim()), describeTree(source));
  }
});

testWith('tar')("the pipe takes the place of none of the user's descriptors", async (t) => {
  const { sh } = await workshop(t);
  const script = `exec 16< <(echo empty) 17< <(echo link); tapewire run tar -c -T /dev/fd/16 -T /dev/fd/17 -T <(echo big.bin)
    tapewire mt rewind; tapewire tar -t`;
  t.is(await sh(script, plainTree(1)), 'empty\nlink\nbig.bin\n');
});

testWith('tar')('the pipe takes the place of the archive, however that is named', (t) => {
  const piped = (line) => stockCommand('tar', line.split(' ')).piping.parameters('P', {}).join(' ');
  t.is(piped('-cvfh:x .'), '-cvfP . --record-size=10240');
  t.is(piped('cfb h:x 2 -- h:x'), 'cfb P 2 --record-size=1024 -- h:x');
  t.is(
    piped('-t --file=u@h:x -b1 --record-size 2048'),
    '-t --file=P -b1 --record-size 2048 --record-size=2048 --read-full-records',
  );
});

testWith('cpio')('cpio gets a pipe only if every option is known to leave it in the stream', (t) => {
  const piped = (line) => {
    const { piping } = stockCommand('cpio', line.split(' '));
    return piping && `${piping.access} ${piping.recordSize} ${piping.parameters('P', {}).join(' ')}`;
  };
  t.is(piped('-oBF h:x'), 'write 5120 -oBF P');
  t.is(piped('-idm -Ih:x -B --block-size=4'), 'read 2048 -idm -IP -B --block-size=4');
  t.is(piped('-t --file=h:x'), 'read 512 -t --file=P');
  for (const line of ['-oA -F h:x', '-o --force-local -F h:x', '-o -F local', '-o', '-o --io=9 -F h:x', '-ir -F h:x']) {
    t.is(piped(line), undefined, line);
  }
});

testWith('cpio', 'script')('cpio keeps its drive where it can ask for another tape', async (t) => {
  const { env } = await workshop(t);
  const program = scriptedCpio('echo "$*"');
  const { stdout } = await attempt(`script -qec 'tapewire run -q ${program} -o -F $TAPE' /dev/null`, env);
  t.regex(stdout, /^--rsh-command=\S+ -o -F localhost:/);
});

testWith('tar')('tar streams only where no option can take it out of the stream', (t) => {
  const streams = (line) => stockCommand('tar', `${line} -f h:x`.split(' ')).piping !== undefined;
  const streaming = ['-cv .', 'xz', '-t Mn --no-seek', '--list --no-seek', '-c -g snar --checkpoint'];
  const others = [
    ...['cM', '-cvL 100', '--multi -x', '-tn', '--see -x', '-t --occ=2 a', '--test-label', '-x -F next', '-r', '-cW'],
    ...['-ca', '-x --one-top-level', '-x --to-command=cat', '-c --force-local', '-c -f h:y', '-c -b 0x20', '-t --help'],
  ];
  t.deepEqual([...streaming, ...others].filter(streams), streaming);
  for (const hidden of ['-M', '"-M"']) {
    process.env.TAR_OPTIONS = hidden;
    t.false(streams('-c .'));
  }
  delete process.env.TAR_OPTIONS;
});

test('a tar that seeks unasked is kept from it where that costs nothing, and does not stream elsewhere', (t) => {
  const commandOf = (version, line) => {
    const program = tempFile('tar', `#!/bin/sh\necho 'tar (GNU tar) ${version}'`, { mode: 0o755 });
    const { piping, withRelay } = stockCommand(program, line.split(' '));
    return [piping?.program, withRelay('R').parameters.includes('--no-seek')];
  };
  t.deepEqual(commandOf('1.35', '-tf h:/dev/nst0'), ['tar', true]);
  t.deepEqual(commandOf('1.35', '-tMf h:/dev/nst0'), [undefined, true]);
  t.deepEqual(commandOf('1.35', '-tzf h:/srv/a.tgz'), ['tar', true]);
  t.deepEqual(commandOf('1.35', '-cf h:/srv/a.tar .'), ['tar', false]);
  t.deepEqual(commandOf('1.35', '-tf h:/srv/a.tar'), [undefined, false]);
  t.deepEqual(commandOf('1.34', '-tf h:/srv/a.tar'), ['tar', false]);
});

for (const way of ['tapewire run --quiet tar', `tar --rsh-command=${RSH}`]) {
  testWith('tar', 'gzip')(`${way.split(' ')[0]} leaves a pipe on stderr blocking, so no message is lost`, async (t) => {
    const { sh } = await workshop(t);
    // To find the compression, tar starts one relay and ends it, and then starts another.
    const flags = await sh(
      `export TAPE=localhost:/dev/rmt0; tapewire tar -cz empty
       ${way} -x --to-command='sleep 0.5; grep flags /proc/self/fdinfo/2' 2>&1 | cat`,
      plainTree(1),
    );
    t.is(flags, 'flags:\t01\n');
  });
}
