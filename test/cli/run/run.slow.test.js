import test from 'ava';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { summary } from '../../../dist/cli/run/summary.js';
import { stockCommand } from '../../../dist/cli/run/stock-command.js';
import { delayRelay } from '../../support/delay-relay.js';
import { withDevice } from '../../support/devices.js';
import { filesOn } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { bash, LOCAL_SHELL, RSH, run, TAPEWIRE, tempFolder, tempPath } from '../../support/programs.js';
import { describeTree, plainTree } from '../../support/trees.js';

/** A server behind a slow link, so that records are in flight. */
async function distantServer(t, options) {
  const { server, env: directEnv } = await workshop(t, options);
  const link = await delayRelay(server.port('tcp'), 6);
  t.teardown(link.close);
  const env = { ...directEnv, TAPEWIRE_SERVER: `tcp://127.0.0.1:${link.port}` };
  return { server, sh: (script, cwd) => bash(script, { cwd, env }) };
}

testWith('tar')('tar -cM under run leaves the same four images as lock-step does', async (t) => {
  const { server, sh } = await distantServer(t);
  const source = plainTree(1, 1_500_000);
  const target = tempFolder();
  const spanning = `-M -F 'tapewire mt offline'`;
  await sh(`tapewire tape create a1 a2 a3 a4 b1 b2 b3 b4 --capacity 400K
    tapewire tape load a1 a2 a3 a4; tapewire run tar -c ${spanning} -C ${source} .
    tapewire tape load b1 b2 b3 b4; tar --rsh-command=${RSH} -c ${spanning} -C ${source} .
    tapewire tape load a1 a2 a3 a4; tapewire run tar x ${spanning} -C ${target}`);
  t.true(statSync(server.image('a4')).size > 0);
  for (const n of [1, 2, 3, 4]) t.true(readFileSync(server.image(`a${n}`)).equals(readFileSync(server.image(`b${n}`))));
  t.deepEqual(describeTree(target), describeTree(source));
});

const threeArchives = oncePerFile(async (t) => {
  const { server, sh } = await distantServer(t);
  const script = 'tapewire run tar -c empty big.bin; find . | tapewire run cpio -o -B -F $TAPE; tapewire run tar -cz .';
  await sh(script, plainTree(2, 800_000));
  return { server, sh };
});

function headPosition({ data }) {
  return withDevice('/dev/nrmt0', { dataFolder: data }, (device) => Promise.all([device.status(), device.tell()]));
}

const READS = [
  { file: 0, program: 'tar', flags: '-t --occurrence empty' },
  { file: 0, program: 'tar', flags: '-t' },
  { file: 1, program: 'cpio', flags: '-t -B -F $TAPE' },
  { file: 2, program: 'tar', flags: '-tz' },
];
const testWithStockTools = testWith('tar', 'cpio', 'mt-gnu');

for (const { file, program, flags } of READS) {
  testWithStockTools(`after "${program} ${flags}" under run, the position is that of lock-step`, async (t) => {
    const { server, sh } = await threeArchives();
    await sh(`tapewire run mt asf ${file}; tapewire run ${program} ${flags}`);
    const afterReadingAhead = await headPosition(server);
    await sh(`tapewire mt -f /dev/nrmt0 asf ${file}; ${program} --rsh-command=${RSH} ${flags}`);
    t.deepEqual(afterReadingAhead, await headPosition(server));
    t.is(filesOn(server.image()).length, 4);
  });
}

async function exportedArchive(t) {
  const folder = tempFolder();
  const { sh } = await distantServer(t, { files: [folder] });
  return { sh, archive: join(folder, 'a.tar') };
}

for (const bundle of ['cf', 'cWf']) {
  testWith('tar')(`run truncates a plain file for tar ${bundle}`, async (t) => {
    const { sh, archive } = await exportedArchive(t);
    writeFileSync(archive, Buffer.alloc(99999, 1));
    await sh(`tapewire run tar ${bundle} localhost:${archive} empty`, plainTree(3));
    t.is(statSync(archive).size, 10240);
  });
}

testWith('tar')('run truncates nothing for tar -r with a value like -c, and refuses a remote --delete', async (t) => {
  const { sh, archive } = await exportedArchive(t);
  const script = `tar -cf ${archive} empty
    export TAPE=localhost:${archive}
    tapewire run tar -r --exclude -cW big.bin link
    tapewire run tar --delete big.bin 2>/dev/null || echo status $?
    tapewire run tar --delete -f ${archive} empty; tapewire run tar -t`;
  t.is(await sh(script, plainTree(3)), 'status 2\nbig.bin\nlink\n');
});

test("the relay takes the place of tar's --rsh, but not of a name after --", (t) => {
  const { settings, withRelay } = stockCommand('tar', ['cbf', '1', 'h:x', '--rsh', 'ssh', '--', '--rsh=y']);
  t.is(settings.rshCommand, 'ssh');
  t.deepEqual(withRelay('R').parameters, ['cbf', '1', 'h:x', '--rsh', 'ssh', '--rsh-command=R', '--', '--rsh=y']);
});

for (const rmt of ['rmt-tar', 'rmt-dump']) {
  const testWithRmt = testWith('tar', rmt);
  const source = plainTree(4);
  const runAgainstRmt = (words, { archive = tempPath('a'), fileLimit = 'unlimited' } = {}) => {
    const command = `${TAPEWIRE} run ${words} --rsh-command=${LOCAL_SHELL} --rmt-command=${rmt} -f localhost:${archive} .`;
    return run('bash', ['-c', `trap '' XFSZ; ulimit -f ${fileLimit}; exec ${command}`], { cwd: source });
  };

  testWithRmt(`against ${rmt}, run says that it is in lock-step`, async (t) => {
    const { status, stderr } = await runAgainstRmt('-v tar -c');
    t.is(status, 0);
    t.regex(stderr, /^tapewire: .*lock-step.*\ntapewire: .* stored in .*held back by.*\n$/);
  });

  testWithRmt(`against ${rmt}, --write-behind writes and compares with only a summary`, async (t) => {
    const archive = tempPath('a');
    for (const mode of ['-cz', '-dz']) {
      const { stderr } = await runAgainstRmt(`-v --write-behind tar ${mode}`, { archive });
      t.regex(stderr, /^tapewire: .*held back by.*\n$/);
    }
  });

  testWithRmt(`against ${rmt}, --write-behind keeps tar -M in lock-step`, async (t) => {
    const { stderr } = await runAgainstRmt('-v --write-behind tar -cM');
    t.regex(stderr, /multi-volume archive is written in lock-step/);
  });

  testWithRmt(`against ${rmt}, --write-behind still reports a loss`, async (t) => {
    const { status, stderr } = await runAgainstRmt('--write-behind tar -cz', { fileLimit: 100 });
    t.is(status, 2);
    t.regex(stderr, /NOT whole.*102400 of \d+ bytes arrived/);
  });
}

const LIMITS = [
  { waited: 5, deviceBusy: 5, limit: 'source (tar itself)' },
  { waited: 90, deviceBusy: 5, limit: 'link' },
  { waited: 90, deviceBusy: 85, limit: 'drive' },
];

for (const { waited, deviceBusy, limit } of LIMITS) {
  test(`the summary says when the ${limit} held the rate back`, (t) => {
    const text = summary({ stored: 1, read: 0, elapsed: 100, waited, deviceBusy }, 'tar');
    t.is(text.split('by the ')[1], limit);
  });
}
