// A run that loses records must not leave tar's snapshot saying that their files are stored.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stockCommand } from '../../../dist/cli/run/stock-command.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { run, TAPEWIRE, tempPath } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { injectFaults } from '../../support/servers.js';
import { plainTree } from '../../support/trees.js';

const test = testWith('tar', 'gzip');

test('after a loss behind the drive buffer, the next run of tar -g stores the same files', async (t) => {
  const { server, env } = await workshop(t, { testing: true, driveBuffer: 64 << 20 });
  const cwd = plainTree(1);
  const snapshot = tempPath('snapshot');
  const store = async (faults) => {
    await injectFaults(server, faults);
    return run(TAPEWIRE, ['run', 'tar', '-cvzg', snapshot, '.'], { env, cwd });
  };

  t.regex((await store({ writeErrorAt: 5 })).stderr, /snapshot .* has been emptied.*\n.*NOT whole/);
  t.regex((await store({})).stdout, /big\.bin/);
  const afterLevel0 = readFileSync(snapshot);
  writeFileSync(join(cwd, 'new'), seeded(2).bytes(200_000));
  t.regex((await store({ writeErrorAt: 5 })).stderr, /snapshot .* has been put back.*\n.*NOT whole/);
  t.deepEqual(readFileSync(snapshot), afterLevel0);
  t.regex((await store({})).stdout, /\.\/new\n/);
  t.notDeepEqual(readFileSync(snapshot), afterLevel0);
});

test('the snapshot is found in every spelling of its option', (t) => {
  const lines = [
    '-cg s',
    '-cgs',
    'cfgb a s 1',
    'gcf s a',
    '-c --listed-incremental=s',
    '-c --listed s',
    '-fg -g s --list a',
  ];
  for (const line of lines) t.deepEqual(stockCommand('tar', line.split(' ')).snapshots, ['s'], line);
});

test('options are found in TAR_OPTIONS, with and without quotes', (t) => {
  t.teardown(() => delete process.env.TAR_OPTIONS);
  const commandWith = (options) => {
    process.env.TAR_OPTIONS = options;
    return stockCommand('tar', ['-c']);
  };
  t.deepEqual(commandWith(`-v --listed-incremental='a b'`).snapshots, ['a b']);
  for (const options of ['--remove-files', `'--remove-files'`, '--rem"ove"', '--\\x72emove-files']) {
    t.true(commandWith(options).removesFiles, options);
  }
  t.like(commandWith(`--exclude='*.o'`), { removesFiles: false, streamer: 'tar' });
});
