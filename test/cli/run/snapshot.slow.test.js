// A run that loses records must not leave tar's snapshot saying that their files are stored.
import { chmodSync, existsSync, linkSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { run, shellScript, TAPEWIRE, tempPath } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { injectFaults } from '../../support/servers.js';
import { plainTree } from '../../support/trees.js';

const test = testWith('tar', 'gzip');

/** A tree that has had its level 0, and has gained the file "new" since. */
async function afterLevel0(t) {
  const { server, env } = await workshop(t, { testing: true, driveBuffer: 64 << 20 });
  const cwd = plainTree(1);
  const snapshot = tempPath('snapshot');
  const store = (...more) => run(TAPEWIRE, ['run', 'tar', '-cvg', snapshot, '.', ...more], { env, cwd });
  t.regex((await store()).stdout, /big\.bin/);
  writeFileSync(join(cwd, 'new'), seeded(2).bytes(200_000));
  return { server, env, cwd, snapshot, store, level0: readFileSync(snapshot) };
}

test('after a loss behind the drive buffer, the next run of tar -g stores the same files', async (t) => {
  const { server, snapshot, store, level0 } = await afterLevel0(t);
  await injectFaults(server, { writeErrorAt: 5 });
  t.regex((await store('-z')).stderr, /snapshot .* has not been updated.*\n.*NOT whole/);
  t.deepEqual(readFileSync(snapshot), level0);
  await injectFaults(server, {});
  t.regex((await store()).stdout, /\.\/new\n/);
  t.notRegex((await store()).stdout, /\.\/new\n/);
});

test('the snapshot stays if tar fails to store some file', async (t) => {
  const { snapshot, store, level0 } = await afterLevel0(t);
  const { status, stderr } = await store('absent');
  t.is(status, 2);
  t.regex(stderr, /snapshot .* has not been updated/);
  t.deepEqual(readFileSync(snapshot), level0);
});

test('the snapshot stays if run is killed, though tar goes on to its end', async (t) => {
  const { env, cwd, snapshot, level0 } = await afterLevel0(t);
  const archive = tempPath('archive');
  const killer = shellScript('kill -KILL "$RUN_PID"');
  const options = `--checkpoint=15 --checkpoint-action=exec=${killer}`;
  const line = `RUN_PID=$$ exec tapewire run tar -cf ${archive} -g ${snapshot} ${options} .`;
  const { status } = await run('bash', ['-c', line], { env: { ...env, TMPDIR: join(archive, '..') }, cwd });
  t.is(status, 'SIGKILL');
  t.true(statSync(archive).size > 200_000);
  t.deepEqual(readFileSync(snapshot), level0);
});

test('a new snapshot is private, and an old one keeps its mode and its links', async (t) => {
  const { snapshot, store, level0 } = await afterLevel0(t);
  t.is(statSync(snapshot).mode & 0o777, 0o600);
  chmodSync(snapshot, 0o640);
  linkSync(snapshot, `${snapshot}.link`);
  t.is((await store()).status, 0);
  t.notDeepEqual(readFileSync(snapshot), level0);
  t.deepEqual(readFileSync(`${snapshot}.link`), readFileSync(snapshot));
  t.is(statSync(snapshot).mode & 0o777, 0o640);
});

test('--level=0 empties the snapshot even if the run fails', async (t) => {
  const { snapshot, store } = await afterLevel0(t);
  t.regex((await store('--level=0', 'absent')).stdout, /big\.bin/);
  t.is(statSync(snapshot).size, 0);
});

test('a snapshot that cannot be written stops the run at its start', async (t) => {
  const archive = tempPath('archive');
  const words = ['run', 'tar', '-cf', archive, '-g', join(tempPath('absent'), 'snapshot'), '.'];
  const { status, stderr } = await run(TAPEWIRE, words, { cwd: plainTree(1) });
  t.deepEqual([status, existsSync(archive)], [2, false]);
  t.regex(stderr, /snapshot .* cannot be read and written: no such file/);
});

test('/dev/null as a snapshot is left to tar', async (t) => {
  const cwd = plainTree(1);
  const words = ['-cvf', tempPath('archive'), '-g', '/dev/null', '.'];
  t.deepEqual(await run(TAPEWIRE, ['run', '--quiet', 'tar', ...words], { cwd }), await run('tar', words, { cwd }));
});
