import test from 'ava';
import { chmodSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { appendToArchive, createArchive, deleteFromArchive } from 'tapewire';
import { namesIn, newArchive } from '../support/archives.js';
import { craftedArchive } from '../support/crafted.js';
import { tempFile, tempFolder } from '../support/folders.js';
import { serveInProcess } from '../support/in-process.js';
import { describeTree, plainTree } from '../support/trees.js';

test('a failed append leaves a local archive as it was', async (t) => {
  const archive = newArchive();
  const cwd = plainTree(1, 8_000_000);
  await createArchive(archive, ['empty'], { cwd });
  const before = readFileSync(archive);
  const stop = new AbortController();
  const appending = appendToArchive(archive, ['.'], { cwd, signal: stop.signal, onProgress: () => stop.abort() });
  await t.throwsAsync(appending, { code: 'ABORT_ERR', message: /The archive is as it was/ });
  t.true(readFileSync(archive).equals(before));
});

test('nothing is appended to a file that is no archive', async (t) => {
  const file = tempFile('a.tar', 'precious');
  await t.throwsAsync(appendToArchive(file, ['.'], { cwd: plainTree(1) }), { code: 'ERR_NOT_TAR' });
  t.is(readFileSync(file, 'utf8'), 'precious');
});

test('a file is not deleted from under its hard link', async (t) => {
  const archive = craftedArchive(['a'], ['b', 'hardlink', { linkTarget: 'a' }]);
  await t.throwsAsync(deleteFromArchive(archive, ['a']), { code: 'ERR_WOULD_DESTROY' });
});

test('an archive and a snapshot are replaced under names that are not UTF-8', async (t) => {
  const cwd = plainTree(1);
  const folder = tempFolder();
  const archive = `${folder}/\udcff.tar`;
  const snapshot = `${folder}/\udcfe`;
  for (let level = 0; level < 2; level++) await createArchive(archive, ['docs'], { cwd, snapshot });
  await deleteFromArchive(archive, ['docs/deep']);
  t.deepEqual(await namesIn(archive), ['docs/']);
  t.deepEqual(Object.keys(describeTree(folder)), ['\xfe', '\xff.tar']);
});

async function remoteArchive(t) {
  const archive = craftedArchive(['a'], ['b'], ['c']);
  const { urls, token } = await serveInProcess(t, { files: [dirname(archive)] });
  return { archive, address: urls.tcp + archive, token };
}

test('a remote archive that loses a member keeps its mode', async (t) => {
  const { archive, address, token } = await remoteArchive(t);
  chmodSync(archive, 0o640);
  await deleteFromArchive(address, ['b'], { token });
  t.deepEqual(await namesIn(archive), ['a', 'c']);
  t.is(statSync(archive).mode & 0o777, 0o640);
  t.is(readdirSync(dirname(archive)).length, 1);
});

test('a remote deletion that stops halfway leaves the archive as it was', async (t) => {
  const { archive, address, token } = await remoteArchive(t);
  const before = readFileSync(archive);
  const onRecords = ({ direction }) => {
    if (direction === 'write') throw new Error('stop');
  };
  await t.throwsAsync(deleteFromArchive(address, ['a'], { token, blockingFactor: 1, onRecords }), { message: /stop/ });
  t.deepEqual(readFileSync(archive), before);
  t.is(readdirSync(dirname(archive)).length, 1);
});

test('a deletion through a link replaces the file, and keeps the link', async (t) => {
  const archive = craftedArchive(['a'], ['b']);
  const link = newArchive();
  symlinkSync(archive, link);
  await deleteFromArchive(link, ['a']);
  t.true(lstatSync(link).isSymbolicLink());
  t.deepEqual(await namesIn(archive), ['b']);
});

test('a new snapshot is private', async (t) => {
  const snapshot = `${tempFolder()}/snapshot`;
  await createArchive(newArchive(), ['docs'], { cwd: plainTree(1), snapshot });
  t.is(statSync(snapshot).mode & 0o777, 0o600);
});
