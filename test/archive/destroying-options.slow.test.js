// Options that destroy or record something are refused, or wait, where the data may not be safe.
import test from 'ava';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { appendToArchive, createArchive, extractArchive } from 'tapewire';
import { namesIn, newArchive } from '../support/archives.js';
import { serveInProcess } from '../support/in-process.js';
import { testWith } from '../support/needs.js';
import { LOCAL_SHELL, shellScript, start, succeed, tempFolder, tempPath } from '../support/programs.js';
import { describeTree, plainTree } from '../support/trees.js';

const NOTHING_REMOVED = { message: /no file is removed/ };

/** Options for a stock server, and a way to see with which flags it opened the file that it last wrote. */
function watchedServer(program) {
  const log = tempPath('requests');
  // The last open only checks that the file is still there.
  const lastFlags = () => [...readFileSync(log, 'latin1').matchAll(/^\d+ (O_\S+)$/gm)].at(-2)[1];
  return { connect: { sshCommand: LOCAL_SHELL, rmtCommand: shellScript(`tee ${log} | ${program}`) }, lastFlags };
}

for (const program of ['rmt-tar', 'rmt-dump']) {
  testWith(program)(`a file behind ${program} is synced if files are removed or a snapshot advances`, async (t) => {
    const { connect, lastFlags } = watchedServer(program);
    const cwd = plainTree(1);
    const archive = newArchive();
    const address = `host:${archive}`;
    await createArchive(address, ['empty'], { ...connect, cwd });
    t.notRegex(lastFlags(), /O_SYNC/);
    await createArchive(address, ['empty'], { ...connect, cwd, snapshot: tempPath('snapshot') });
    t.regex(lastFlags(), /O_SYNC/);
    await createArchive(address, ['big.bin'], { ...connect, cwd, removeFiles: true });
    t.regex(lastFlags(), /O_SYNC/);
    await appendToArchive(address, ['empty'], { ...connect, cwd, removeFiles: true });
    t.regex(lastFlags(), /O_SYNC/);
    t.deepEqual(await namesIn(archive), ['big.bin', 'empty']);
    t.false(existsSync(join(cwd, 'big.bin')) || existsSync(join(cwd, 'empty')));
  });

  testWith(program)(`nothing is removed if a file behind ${program} is shortened while it is written`, async (t) => {
    const cwd = plainTree(1);
    const archive = newArchive();
    const cutting = `dd bs=1 count=60000 status=none; sleep 1; truncate -s 0 ${archive}; cat`;
    const options = { sshCommand: LOCAL_SHELL, rmtCommand: shellScript(`{ ${cutting}; } | ${program}`), cwd };
    const moving = createArchive(`host:${archive}`, ['big.bin'], { ...options, removeFiles: true });
    await t.throwsAsync(moving);
    t.true(existsSync(join(cwd, 'big.bin')));
  });

  testWith(program)(`nothing is removed for /dev/null or a FIFO behind ${program}`, async (t) => {
    const cwd = plainTree(1);
    const before = describeTree(cwd);
    const fifo = tempPath('fifo');
    await succeed('mkfifo', [fifo]);
    const reader = start('cat', [fifo]);
    for (const path of ['/dev/null', fifo]) {
      const options = { sshCommand: LOCAL_SHELL, rmtCommand: program, cwd, removeFiles: true };
      await t.throwsAsync(createArchive(`host:${path}`, ['docs'], options), NOTHING_REMOVED);
    }
    t.is((await reader.done).stdout, '');
    t.deepEqual(describeTree(cwd), before);
  });
}

test('a local FIFO is refused without waiting for its reader', async (t) => {
  const fifo = tempPath('fifo');
  await succeed('mkfifo', [fifo]);
  await t.throwsAsync(createArchive(fifo, ['docs'], { cwd: plainTree(1), removeFiles: true }), NOTHING_REMOVED);
});

test('an archive that cannot be kept as a backup is not overwritten', async (t) => {
  const files = tempFolder();
  const { urls, token } = await serveInProcess(t, { files: [files] });
  const options = { cwd: plainTree(1), token, dataFolder: tempFolder() };
  for (const address of [`${urls.tcp}${files}/a.tar`, tempPath('a.tap'), '/dev/rmt0']) {
    await createArchive(address, ['empty'], options);
    await t.throwsAsync(createArchive(address, ['link'], { ...options, backup: 'simple' }), { message: /--backup/ });
    t.deepEqual(await namesIn(address, options), ['empty']);
  }
});

test('folders are not replaced whole if a member may be declined', async (t) => {
  const cwd = plainTree(1);
  const before = describeTree(cwd);
  const archive = newArchive();
  await createArchive(archive, ['docs'], { cwd });
  const options = { cwd, recursiveUnlink: true, confirm: (name) => name.endsWith('/') };
  await t.throwsAsync(extractArchive(archive, options), { message: /leave out -w/ });
  t.deepEqual(describeTree(cwd), before);
});
