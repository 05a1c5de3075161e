import test from 'ava';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { backUp, find, forget, IncompleteBackupError, listBackups, restore, verify } from 'tapewire/backup';
import { flipBit } from '../support/backup-site.js';
import { localSite } from '../support/local-site.js';
import { tempFolder } from '../support/programs.js';
import { exactly } from '../support/trees.js';

test.serial('a program backs up, finds, verifies and restores, with progress', async (t) => {
  const { planFile, source } = localSite();
  writeFileSync(join(source, 'large'), Buffer.alloc(2 << 20, 'x'));
  const seen = [];
  const backup = await backUp(planFile, { onProgress: (progress) => seen.push(progress) });
  t.like(backup, { level: 0, folders: [source], tapes: ['t'], inexactFiles: 0 });
  t.true(seen.some(({ file }) => file === join(source, 'large')));
  t.true(seen.every(({ bytes, totalBytes }) => bytes <= totalBytes && totalBytes < 1.1 * backup.bytes));
  const versions = [];
  for await (const version of find(planFile, ['a'])) versions.push(version);
  t.like(versions, [{ name: join(source, 'a'), run: backup.id, size: 5, tapes: ['t'] }]);
  t.deepEqual(await verify(planFile), [backup]);
  const to = tempFolder();
  t.deepEqual(await restore(planFile, { to, at: new Date() }), backup);
  t.deepEqual(exactly(to + source), exactly(source));
});

test.serial('a backup that lacks a file rejects, and says that it counts', async (t) => {
  const { planFile } = localSite(['files = ["gone"]']);
  const error = await t.throwsAsync(backUp(planFile), { instanceOf: IncompleteBackupError, code: 'ERR_INCOMPLETE' });
  t.like(error, { severity: 'failed', problems: [{ code: 'ENOENT' }] });
  t.like(await listBackups(planFile), [{ id: error.backup.id, inexactFiles: 1 }]);
});

test.serial('verify and restore reject for a damaged file, and name it', async (t) => {
  const { planFile, cwd, source } = localSite();
  await backUp(planFile);
  flipBit(join(cwd, 't.tap'), 'first');
  t.like(await t.throwsAsync(verify(planFile)), { problems: [{ name: join(source, 'a'), code: 'ERR_HURT' }] });
  await t.throwsAsync(restore(planFile, { to: tempFolder() }), { code: 'ERR_INCOMPLETE' });
});

test.serial('a signal stops each call', async (t) => {
  const { planFile } = localSite();
  await backUp(planFile);
  const signal = AbortSignal.abort();
  await t.throwsAsync(backUp(planFile, { signal }), { code: 'ABORT_ERR' });
  await t.throwsAsync(verify(planFile, { signal }), { code: 'ABORT_ERR' });
  await t.throwsAsync(restore(planFile, { signal, to: tempFolder() }), { code: 'ABORT_ERR' });
  await t.throwsAsync(find(planFile, ['a'], { signal }).next(), { code: 'ABORT_ERR' });
  t.is((await listBackups(planFile)).length, 1);
});

test.serial('a wrong argument is refused before anything is done', async (t) => {
  const { planFile, source } = localSite();
  await backUp(planFile);
  rmSync(source, { recursive: true });
  const to = tempFolder();
  const mistakes = [
    () => backUp(planFile, { level: 10 }),
    () => backUp(planFile, { dryRun: true }),
    () => backUp(planFile, { overwrite: 'false' }),
    () => backUp(planFile, null),
    () => forget(planFile, { tape: 't', dryrun: true }),
    () => restore(planFile, { to, delete: true, patterns: [] }),
    () => restore(planFile, { to, host: null }),
    () => backUp({ tape: 'x' }),
    () => restore(planFile, {}),
    () => restore(planFile, { to, dryRun: true }),
    () => restore(planFile, { to, at: 'yesterday' }),
    () => restore(planFile, { to, patterns: 'a' }),
    () => verify(planFile, { all: true, tape: 't' }),
  ];
  for (const mistake of mistakes) await t.throwsAsync(mistake, { code: 'ERR_USAGE' });
});
