import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { run, tempFolder } from '../../support/programs.js';

const test = testWith('tar', 'cpio', 'mt-gnu', 'gzip');

async function site(t, options) {
  const { env, sh, ok, attempt } = await workshop(t, options);
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'file'), 'text');
  const lastLineOf = async (line) => {
    const { status, stderr } = await run('bash', ['-c', line], { env, cwd });
    t.not(status, 0, line);
    return stderr.trimEnd().split('\n').at(-1);
  };
  return { cwd, ok, attempt, lastLineOf, sh: (script) => sh(script, cwd) };
}

const adviceIn = (text) => /"([^"]*)"[^"]*$/.exec(text)[1];

test('a blank tape, a motion past the data and what GNU mt cannot do are each explained', async (t) => {
  const { lastLineOf, sh } = await site(t);
  t.regex(await lastLineOf('tapewire run tar -t'), /the tape is blank/);
  t.regex(await lastLineOf('tapewire run mt fsf 3'), /reached the end of the data first/);
  t.regex(await lastLineOf('tapewire run mt setblk 0'), /use "tapewire mt -f localhost:\/dev\/nrmt0" with/);
  t.regex(await sh(adviceIn(await lastLineOf('tapewire run mt status'))), /ONLINE/);
});

test('the option that is advised for a larger record reads it', async (t) => {
  const { lastLineOf, sh, ok, cwd } = await site(t);
  await ok(`tar -b 128 -cf localhost:/dev/rmt0 -C ${cwd} file`);
  for (const line of ['tapewire run tar -t --occurrence file -f', 'tapewire run cpio -it -F']) {
    const option = adviceIn(await lastLineOf(`${line} localhost:/dev/rmt0`));
    t.is(await sh(`${line} localhost:/dev/rmt0 ${option}`), 'file\n');
  }
});

test('a read at a filemark, a full tape and a name that is no host are each explained', async (t) => {
  const { lastLineOf, ok } = await site(t, { capacity: 1000 });
  await ok('mt -f localhost:/dev/rmt0 weof');
  t.regex(await lastLineOf('tapewire run tar -t'), /stood at a filemark.*"tapewire tape map localhost:\/dev\/nrmt0"/);
  t.regex(await lastLineOf('head -c 99999 /dev/zero >z; tapewire run tar -c z'), /the tape is full; .*"tar -M"/);
  // A name with an empty label fails without a question to a name server.
  t.regex(await lastLineOf('tapewire run mt -f no..host:/dev/rmt0 rewind'), /takes no URL or ssh alias/);
});

test('run refuses a local virtual drive, and names the command that opens it', async (t) => {
  const { lastLineOf } = await site(t);
  t.regex(await lastLineOf('tapewire run cpio -it -F /dev/rmt77'), /pipe "tapewire dd if=\/dev\/rmt77" into it/);
});

for (const [what, writer, address] of [
  ['cpio on a local virtual drive', 'echo file | cpio -o', '/dev/rmt0'],
  ['compressed cpio in an image', 'echo file | cpio -o | gzip', 'an image.tap'],
  ['swapped tar on a server', 'tar -cf - file | dd conv=swab', 'localhost:/dev/rmt0'],
]) {
  test(`the command that is advised for ${what} extracts it`, async (t) => {
    const { lastLineOf, sh, cwd } = await site(t);
    await sh(`cd ${cwd}; ${writer} | tapewire dd of='${address}' bs=64K; rm file`);
    await sh(adviceIn(await lastLineOf(`tapewire tar -tf '${address}'`)));
    t.is(readFileSync(join(cwd, 'file'), 'utf8'), 'text');
  });
}

test('the advice for a label leads to the file behind it, on a drive that rewinds too', async (t) => {
  const { ok, attempt, cwd } = await site(t);
  writeFileSync(join(cwd, 'label'), 'VOL1'.padEnd(80));
  await ok(`dd if=${cwd}/label of=/dev/nrmt0`);
  await ok(`tar -cf /dev/rmt0 -C ${cwd} file`);
  const [, motion, drive] = /"tapewire (.*)", and read (\S+)/.exec((await attempt('tar -tf /dev/rmt0')).stderr);
  await ok(motion);
  t.is(await ok(`tar -tf ${drive}`), 'file\n');
});

test("a command that never starts does not get tar's harmless status 1", async (t) => {
  const { sh } = await site(t);
  for (const words of ['tar -cz --remove-files file', 'tar -cf /dev/rmt0 file', '--windo 1M tar -c file', './none']) {
    t.regex(await sh(`tapewire run ${words} 2>&1 || echo status $?`), /^tapewire: .*\nstatus 2\n$/, words);
  }
});
