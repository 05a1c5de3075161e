import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { MARK, record, recordCountsOn } from '../support/images.js';
import { workshop } from '../support/in-process.js';
import { testWith } from '../support/needs.js';
import { LOCAL_SHELL, run, TAPEWIRE, tempFile, tempPath } from '../support/programs.js';

const IMAGE = Buffer.concat([record('a'), record('b'), MARK]);

async function driveAtBlockOne(t) {
  const shop = await workshop(t);
  writeFileSync(shop.server.image(), IMAGE);
  await shop.ok('mt fsr');
  return shop;
}

test.serial('check reports the login, the server, the link and the position', async (t) => {
  const { ok } = await driveAtBlockOne(t);
  t.regex(
    await ok('check h:/dev/rmt0'),
    /^login +works.*\nserver +Tapewire.*\ndialect +linux\nround trip .* ms\nlost link +the server waits 600 s.*block number +1\n.*advice .*rewinds/s,
  );
});

test.serial('check neither moves nor writes the tape, even by its rewinding name', async (t) => {
  const { server, ok } = await driveAtBlockOne(t);
  await ok('check h:/dev/rmt0');
  t.is(await ok('mt tell'), 'At block 1.\n');
  t.deepEqual(readFileSync(server.image()), IMAGE);
});

test.serial('check --write tests the tape behind its data', async (t) => {
  const { server, ok } = await driveAtBlockOne(t);
  const report = await ok('check --write h:/dev/rmt0');
  t.regex(report, /write test +4 MiB written and read back/);
  t.deepEqual(report.match(/^[a-z ]+?(?= +\S.*: ok$)/gm).length, 6);
  t.is(await ok('mt tell'), 'At block 0.\n');
  t.deepEqual(recordCountsOn(server.image()), [2, 64, 6, 3, 1, 1, 0]);
});

test.serial('check --write adds nothing to a last file that has no filemark', async (t) => {
  const { server, ok } = await workshop(t);
  writeFileSync(server.image(), record('unended'));
  await ok('check --write');
  t.deepEqual(recordCountsOn(server.image()).slice(0, 2), [1, 64]);
});

test.serial('check --write passes on an append-only tape, and leaves the head at the end', async (t) => {
  const { ok, json } = await driveAtBlockOne(t);
  await ok('tape protect tape0 --append-only');
  t.regex(await ok('check --write'), /result +passed/);
  t.like(await json('mt status'), { fileNumber: 6 });
});

const checkGnuRmt = (...words) =>
  run(TAPEWIRE, ['check', `--rsh-command=${LOCAL_SHELL}`, '--rmt-command=rmt-tar', ...words]);

testWith('rmt-tar')('check names a stock server', async (t) => {
  const { stdout } = await checkGnuRmt('--write', `h:${tempPath('f')}`);
  t.regex(stdout, /server +GNU rmt.*written and read back.*advice +install Tapewire/s);
});

testWith('rmt-tar')('check --write overwrites no file', async (t) => {
  const { stderr } = await checkGnuRmt('--write', `h:${tempFile('f', 'precious')}`);
  t.regex(stderr, /would overwrite this file/);
});

testWith('rmt-tar')('check does not open a device that a stock server might rewind', async (t) => {
  const { stderr } = await checkGnuRmt('h:/dev/tape');
  t.regex(stderr, /might rewind/);
});

test.serial('check prints nothing on stderr', async (t) => {
  const { attempt } = await driveAtBlockOne(t);
  t.like(await attempt('check h:/dev/rmt0'), { status: 0, stderr: '' });
});
