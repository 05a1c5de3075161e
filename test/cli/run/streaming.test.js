// Replies that come before their requests. like-lock-step.slow.test.js shows that the real programs cannot tell.
import test from 'ava';
import { stockCommand } from '../../../dist/cli/run/stock-command.js';
import { withDevice } from '../../support/devices.js';
import { recordCountsOn } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { run, RSH, TAPEWIRE, tempFile } from '../../support/programs.js';
import { scriptedStreamer } from '../../support/scripted-streamer.js';
import { plainTree } from '../../support/trees.js';

const WRITE_ONLY = '1 O_WRONLY';
const runScripted = (env, ...script) => run(TAPEWIRE, ['run', '--quiet', scriptedStreamer(...script)], { env });

test.serial('writes are answered before they are made, up to the end of the tape and no further', async (t) => {
  const { server, env } = await workshop(t, { capacity: 50 * 1024 });
  const { stdout, status } = await runScripted(env, 'cpio', WRITE_ONLY, async ({ rmt, record, write }) => {
    await rmt.ask('W1024\n', record);
    await rmt.ask('W1024\n', record);
    for (let i = 0; i < 48; i++) await rmt.reply();
    for (let i = 0; i < 48; i++) write();
    // The first record past the warning is still taken.
    console.log(JSON.stringify([(await rmt.ask('W1024\n', record)).ok, (await rmt.ask('W1024\n', record)).errno]));
  });
  t.deepEqual([status, stdout], [0, '[1024,28]\n']);
  t.deepEqual(recordCountsOn(server.image()), [51, 0]);
});

test.serial('records that are still in the pipe when the program has gone are stored', async (t) => {
  const { server, env } = await workshop(t);
  const { status } = await runScripted(env, 'cpio', WRITE_ONLY, async ({ rmt, record, write }) => {
    await rmt.ask('W1024\n', record);
    await rmt.ask('W1024\n', record);
    await rmt.reply();
    rmt.child.stdout.destroy();
    for (let i = 0; i < 3000; i++) write();
    await new Promise((resolve) => rmt.child.stdin.end(resolve));
  });
  t.is(status, 0);
  t.deepEqual(recordCountsOn(server.image()), [3002, 0]);
});

test.serial('records that were sent ahead and never asked for are given back', async (t) => {
  const { server, env, sh } = await workshop(t);
  await sh('head -c 102400 /dev/zero | tapewire dd of=localhost:/dev/rmt0 bs=1024 status=none');
  const { status } = await runScripted(env, 'cpio', '0 O_RDONLY', async ({ rmt }) => {
    for (let i = 0; i < 3; i++) await rmt.ask('R1024\n');
    for (let i = 0; i < 20; i++) await rmt.reply(true);
  });
  t.is(status, 0);
  t.is(await withDevice('/dev/nrmt0', { dataFolder: server.data }, (drive) => drive.tell()), 3);
});

for (const request of ['I5\n1\n', 'W1\nx', 'C\n']) {
  test.serial(`a tar that takes a reply ahead for that of ${request[0]} fails the run`, async (t) => {
    const { env } = await workshop(t);
    const steps = `async ({ rmt, record }) => {
      for (let i = 0; i < 3; i++) await rmt.ask('W1024\\n', record);
      await rmt.ask(${JSON.stringify(request)});
    }`;
    const { status, stderr } = await runScripted(env, 'tar', WRITE_ONLY, steps);
    t.is(status, 2);
    t.regex(stderr, /NOT whole: tar made a request that was not foreseen/);
  });
}

for (const [ending, expected, lastLine] of [
  [`process.kill(process.pid, 'SIGTERM')`, 143, /^tapewire: cpio failed with status 143 \(2048 bytes arrived\)\n$/],
  ['process.exit(0)', 2, /^tapewire: the archive is NOT whole: the input ended inside a request/],
]) {
  test.serial(`a program that ends in the middle of a record by ${ending} gives status ${expected}`, async (t) => {
    const { env } = await workshop(t);
    const steps = `async ({ rmt, record }) => {
      for (let i = 0; i < 2; i++) await rmt.ask('W1024\\n', record);
      await new Promise((resolve) => rmt.child.stdin.write('W1024\\npart', resolve));
      ${ending};
    }`;
    const { status, stderr } = await runScripted(env, 'cpio', WRITE_ONLY, steps);
    t.is(status, expected);
    t.regex(stderr, lastLine);
  });
}

test.serial('a device that is opened both ways gets no reply ahead', async (t) => {
  const { env } = await workshop(t);
  const { stdout } = await runScripted(env, 'tar', '2 O_RDWR', async ({ rmt, record }) => {
    for (let i = 0; i < 9; i++) await rmt.ask('W1024\n', record);
    console.log((await rmt.ask('I5\n1\n')).ok);
  });
  t.is(stdout, '1\n');
});

testWith('tar')('tar streams only where no option can take it out of the stream', (t) => {
  const streams = (line) => stockCommand('tar', line.split(' ')).settings.streamer === 'tar';
  const streaming = ['-cvf h:x .', 'xzf h:x', '-tzf Mn', '--list --no-seek', '-d -g snar -f h:/dev/nst0'];
  const others = ['cMf h:x', '-cvL 100', '--multi -x', '-tn', '--see -x', '-t --occ=2 a', '--test-label', '-x -F next'];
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
    const { settings, withRelay } = stockCommand(program, line.split(' '));
    return [settings.streamer, withRelay('R').parameters.includes('--no-seek')];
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
