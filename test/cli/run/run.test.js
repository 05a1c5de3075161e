import test from 'ava';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { summary } from '../../../dist/cli/run/summary.js';
import { stockCommand } from '../../../dist/cli/run/stock-command.js';
import { delayRelay } from '../../support/delay-relay.js';
import { filesOn } from '../../support/images.js';
import { testWith } from '../../support/needs.js';
import { bash, LOCAL_SHELL, RMT, RSH, run, succeed, TAPEWIRE, tempFolder } from '../../support/programs.js';
import { serve } from '../../support/servers.js';
import { describeTree, plainTree } from '../../support/trees.js';

async function distantServer(t, flags) {
  const server = await serve(t, flags);
  const link = await delayRelay(server.port('tcp'), 6);
  t.teardown(link.close);
  const env = {
    ...server.env(),
    TAPEWIRE_SERVER: `tcp://127.0.0.1:${link.port}`,
    TAPEWIRE_DATA: server.data,
    TAPE: 'localhost:/dev/nrmt0',
  };
  const sh = (script, cwd) =>
    bash(script, { cwd, env: { ...env, PATH: `${join(TAPEWIRE, '..')}:${process.env.PATH}` } });
  return { server, env, sh };
}

testWith('tar')('tar -cM under run leaves the same four images as lock-step does', async (t) => {
  const { server, sh } = await distantServer(t);
  const [source, target] = [plainTree(1, 1_500_000), tempFolder()];
  const spanning = `-M -F 'tapewire mt offline'`;
  await sh(`tapewire tape create a1 a2 a3 a4 b1 b2 b3 b4 --capacity 400K
    tapewire tape load a1 a2 a3 a4; tapewire run tar -c ${spanning} -C ${source} .
    tapewire tape load b1 b2 b3 b4; tar --rsh-command=${RSH} -c ${spanning} -C ${source} .
    tapewire tape load a1 a2 a3 a4; tapewire run tar x ${spanning} -C ${target}`);
  t.true(statSync(server.image('a4')).size > 0);
  for (const n of [1, 2, 3, 4]) t.true(readFileSync(server.image(`a${n}`)).equals(readFileSync(server.image(`b${n}`))));
  t.deepEqual(describeTree(target), describeTree(source));
});

testWith(
  'tar',
  'cpio',
  'mt-gnu',
)('after a read that stops early, the position is that of lock-step', async (t) => {
  const { server, sh } = await distantServer(t);
  const source = plainTree(2, 800_000);
  await sh(
    'tapewire run tar -c empty big.bin; find . | tapewire run cpio -o -B -F $TAPE; tapewire run tar -cz .',
    source,
  );
  const position = async () => {
    const device = await openDevice('/dev/nrmt0', { dataFolder: server.data });
    return Promise.all([device.status(), device.tell()]).finally(() => device.close());
  };
  for (const [file, line] of [
    [0, 'tar RSH -t --occurrence empty'],
    [0, 'tar RSH -t'],
    [1, 'cpio RSH -t -B -F $TAPE'],
    [2, 'tar RSH -tz'],
  ]) {
    await sh(`tapewire run mt asf ${file}; tapewire run ${line.replace('RSH', '')}`);
    const ahead = await position();
    await sh(`tapewire mt -f /dev/nrmt0 asf ${file}; ${line.replace('RSH', `--rsh-command=${RSH}`)}`);
    t.deepEqual(ahead, await position(), line);
  }
  t.is(filesOn(server.image()).length, 4);
});

testWith('tar')('run truncates a plain file for tar -c, and for nothing else', async (t) => {
  const folder = tempFolder();
  const { sh } = await distantServer(t, ['--files', folder]);
  const [source, archive] = [plainTree(3), join(folder, 'a.tar')];
  for (const bundle of ['cf', 'cWf']) {
    writeFileSync(archive, Buffer.alloc(99999, 1));
    await sh(`tapewire run tar ${bundle} localhost:${archive} empty`, source);
    t.is(statSync(archive).size, 10240);
  }
  t.is(
    await sh(
      `export TAPE=localhost:${archive}; tapewire run tar -r --exclude -cW big.bin link; tapewire run tar --delete big.bin; tapewire run tar -t`,
      source,
    ),
    'empty\nlink\n',
  );
  t.deepEqual(stockCommand('tar', ['cbf', '1', 'h:x', '--rsh', 'ssh', '--', '--rsh=y']).withRelay('R').parameters, [
    'cbf',
    '1',
    'h:x',
    '--rsh-command=R',
    '--',
    '--rsh=y',
  ]);
});

for (const rmt of ['rmt-tar', 'rmt-dump']) {
  testWith('tar', rmt)(
    `against ${rmt}, run says that it is in lock-step, and --write-behind still reports a loss`,
    async (t) => {
      const [source, archive] = [plainTree(4), join(tempFolder(), 'a')];
      const tar = (flags, limit = 'unlimited') =>
        run(
          'bash',
          [
            '-c',
            `trap '' XFSZ; ulimit -f ${limit}; exec ${TAPEWIRE} run ${flags} --rsh-command=${LOCAL_SHELL} --rmt-command=${rmt} -f localhost:${archive} .`,
          ],
          { cwd: source },
        );
      const slow = await tar('tar -c');
      t.is(slow.status, 0);
      t.regex(slow.stderr, /^tapewire: .*lock-step.*\ntapewire: .* stored in .*held back by.*\n$/);
      for (const mode of ['-cz', '-dz'])
        t.regex((await tar(`--write-behind tar ${mode}`)).stderr, /^tapewire: .*held back by.*\n$/);
      t.regex((await tar('--write-behind tar -cM')).stderr, /multi-volume archive is written in lock-step/);
      const lost = await tar('--write-behind tar -cz', 100);
      t.is(lost.status, 2);
      t.regex(lost.stderr, /NOT whole.*102400 of \d+ bytes arrived/);
    },
  );
}

testWith('tar')('tapewire-rsh alone never answers a write before it is stored', async (t) => {
  const archive = join(tempFolder(), 'a');
  const input = `O${archive}\n65\n${`W1024\n${'x'.repeat(1024)}`.repeat(4)}`;
  const stdout = await succeed('bash', ['-c', `ulimit -f 2; exec ${RSH} localhost ${RMT}`], {
    input,
    env: { TAPEWIRE_SSH: LOCAL_SHELL },
  });
  t.deepEqual(stdout.match(/^[AE]\d+/gm), ['A0', 'A1024', 'A1024', 'E28', 'E28']);
});

test('the summary names what held the rate back', (t) => {
  const limit = (waited, deviceBusy) =>
    summary({ stored: 1, read: 0, elapsed: 100, waited, deviceBusy }, 'tar').split('by the ')[1];
  t.deepEqual([limit(5, 5), limit(90, 5), limit(90, 85)], ['source (tar itself)', 'link', 'drive']);
});
