import test from 'ava';
import { readFileSync } from 'node:fs';
import { workshop } from '../../support/in-process.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { run, succeed, TAPEWIRE, tempFile } from '../../support/programs.js';
import { plainTree } from '../../support/trees.js';

const SCRIPT = ['-F', `echo $TAR_VOLUME$TAR_SUBCOMMAND; ${TAPEWIRE} mt offline`];

/** An archive on the tapes a, b and c, written with the script and a file of volume numbers that starts at 7. */
const writtenSet = oncePerFile(async (t) => {
  const { server, env, ok } = await workshop(t);
  const tar = (words) => succeed(TAPEWIRE, ['tar', ...words], { env: { ...env, TAPE: 'vault:/dev/rmt0' } });
  const source = plainTree(3);
  const numberFile = tempFile('number', '\ufeff7\r\n');
  await ok('tape create a b c d --capacity 120K');
  await ok('tape load a b c d');
  const printed = await tar(['-cW', '-V', 'set', `--volno-file=${numberFile}`, ...SCRIPT, '-C', source, '.']);
  return { image: server.image, ok, tar, source, numberFile, printed };
});

test.serial('tar -c runs the script at each change of tape', async (t) => {
  const { printed } = await writtenSet();
  t.is(printed, '8-c\n9-c\n');
});

test.serial('--volno-file keeps the number of the last volume', async (t) => {
  const { numberFile } = await writtenSet();
  t.is(readFileSync(numberFile, 'utf8'), '9\n');
});

test.serial('tar -d runs the script at each change of tape', async (t) => {
  const { ok, tar, source } = await writtenSet();
  await ok('tape load a b c');
  t.is(await tar(['-d', '-V', 's?t', ...SCRIPT, '-C', source]), '2-d\n3-d\n');
});

test.serial('the prompt asks again after a wrong volume', async (t) => {
  const { image, source } = await writtenSet();
  const input = `n ${image('c')}\nn ${image('b')}\nn ${image('c')}\n`;
  const { status, stderr } = await run(TAPEWIRE, ['tar', '-dMf', image('a'), '-C', source], { input });
  t.is(status, 0);
  t.regex(stderr, /Prepare volume #2.*its label is "set Volume 3", not "set Volume 2".*Prepare volume #3/s);
});

test.serial('a prompt that nobody answers is a failure', async (t) => {
  const { image } = await writtenSet();
  t.like(await run(TAPEWIRE, ['tar', '-tMf', image('a')]), { status: 2 });
});
