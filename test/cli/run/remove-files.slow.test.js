// Whatever goes wrong, every file that tar has deleted is in the archive.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { LOCAL_SHELL, RMT, run, shellScript, TAPEWIRE, tempFile, tempFolder } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { injectFaults } from '../../support/servers.js';

const test = testWith('tar');
const FILES = new Map(Array.from({ length: 100 }, (_, n) => [`f${100 + n}`, seeded(n).bytes(512 * (n % 7) + 1)]));

function doomedTree() {
  const folder = tempFolder();
  for (const [name, content] of FILES) writeFileSync(join(folder, name), content);
  return folder;
}

/** Gives the run's status, the number of files that it deleted, and those of them that the tape lacks. */
async function moveToTape(t, { faults = {}, capacity, options = '' }) {
  const { server, env } = await workshop(t, { testing: true, driveBuffer: 64 << 20, capacity });
  await injectFaults(server, faults);
  const cwd = doomedTree();
  const restored = tempFolder();
  const tar = `tar --remove-files -cf localhost:/dev/rmt0 ${options} *`;
  const line = `RUN_PID=$$ exec tapewire run --write-behind --window 16M ${tar}`;
  const { status } = await run('bash', ['-c', line], { env: { ...env, TMPDIR: tempFolder() }, cwd });
  await run(TAPEWIRE, ['run', 'tar', '-xf', 'localhost:/dev/rmt0'], { env, cwd: restored });
  const deleted = [...FILES.keys()].filter((name) => !existsSync(join(cwd, name)));
  const isStored = (name) =>
    existsSync(join(restored, name)) && readFileSync(join(restored, name)).equals(FILES.get(name));
  return { status, deleted: deleted.length, lost: deleted.filter((name) => !isStored(name)) };
}

test('a run that succeeds moves every file', async (t) => {
  t.deepEqual(await moveToTape(t, {}), { status: 0, deleted: 100, lost: [] });
});

const KILL = `--checkpoint=8 --checkpoint-action=exec=${shellScript('kill -KILL "$RUN_PID"; sleep 0.5')}`;
const MISHAPS = {
  'a write error': [{ faults: { writeErrorAt: 5, bytesPerSecond: 200_000 } }, 2],
  'a full tape': [{ capacity: 50 * 1024 }, 2],
  'a dropped connection': [{ faults: { dropAfterBytes: 60_000 } }, 2],
  'a killed run': [{ options: KILL }, 'SIGKILL'],
};

for (const [mishap, [given, status]] of Object.entries(MISHAPS)) {
  test(`after ${mishap}, only stored files are deleted`, async (t) => {
    const outcome = await moveToTape(t, given);
    t.like(outcome, { status, lost: [] });
    t.true(outcome.deleted > 0 && outcome.deleted < 100);
  });
}

async function moveThrough(rmt) {
  const cwd = doomedTree();
  const archive = tempFile('archive', 'older');
  const tar = `tar --remove-files --rsh-command=${LOCAL_SHELL} --rmt-command=${rmt} -cf localhost:${archive} *`;
  const { status, stderr } = await run('bash', ['-c', `${TAPEWIRE} run --write-behind ${tar}`], { cwd });
  return { status, stderr, left: readdirSync(cwd).length, archive: readFileSync(archive, 'latin1') };
}

testWith('tar', 'rmt-tar')('GNU rmt is asked to sync each record of a file', async (t) => {
  const log = tempFile('log', '');
  t.like(await moveThrough(shellScript(`tee ${log} | rmt-tar`)), { status: 0, left: 0 });
  t.regex(readFileSync(log, 'latin1'), /O_TRUNC\|O_APPEND\|O_SYNC\n/);
});

testWith('tar', 'rmt-dump')('another stock rmt is refused before the archive is truncated', async (t) => {
  const outcome = await moveThrough('rmt-dump');
  t.like(outcome, { status: 2, left: 100, archive: 'older' });
  t.regex(outcome.stderr, /"tapewire tar --remove-files"/);
});

for (const rmt of [RMT, 'rmt-tar']) {
  testWith('tar', 'rmt-tar')(`nothing is deleted for /dev/null or a FIFO behind ${basename(rmt)}`, async (t) => {
    const cwd = doomedTree();
    const fifo = join(tempFolder(), 'fifo');
    const tar = `${TAPEWIRE} run tar --remove-files --rsh-command=${LOCAL_SHELL} --rmt-command=${rmt} -cf`;
    for (const line of [
      `${tar} localhost:/dev/null *`,
      `mkfifo ${fifo}; exec 3<>${fifo}; ${tar} localhost:${fifo} *`,
    ]) {
      const { status, stderr } = await run('bash', ['-c', line], { cwd });
      t.is(status, 2);
      t.regex(stderr, /a pipe/);
      t.is(readdirSync(cwd).length, 100);
    }
  });
}
