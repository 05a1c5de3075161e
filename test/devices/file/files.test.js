import test from 'ava';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { withDevice } from '../../support/devices.js';
import { testWith } from '../../support/needs.js';
import { succeed, talkToRmt, tempFolder, tempPath } from '../../support/programs.js';
import { serve } from '../../support/servers.js';
import { rawTcp } from '../../support/wire.js';

test.serial('plain files take 64-bit offsets', async (t) => {
  t.is(
    await talkToRmt(`O${tempPath('f')}\n66\nL5368709120\n0\nW1\nxL0\n2\nL0\n5368709120\nR5\nL0\n10\n`),
    'A0\nA5368709120\nA1\nA5368709121\nA5368709120\nA1\nxA5368709121\n',
  );
});

test.serial('a plain file has one writer at a time, and the second truncates nothing', async (t) => {
  const path = tempPath('a.tar');
  await withDevice(path, { access: 'write' }, async (device) => {
    await device.write(Buffer.from('first'));
    await t.throwsAsync(openDevice(path, { access: 'write' }), { code: 'EBUSY' });
  });
  t.is(readFileSync(path, 'utf8'), 'first');
});

for (const name of ['/dev/nst97', '/dev/rmt97', '/dev/tapewire-typo', '/dev/../dev/tapewire-typo']) {
  test.serial(`the mistyped device ${name} is never created as a file`, async (t) => {
    t.regex(await talkToRmt(`O${name}\n65 O_WRONLY|O_CREAT\n`), /^E(2|19)\n/);
    t.false(existsSync(name));
  });
}

testWith('mkfifo')('FIFOs pass data, and those that wait block nobody', async (t) => {
  const folder = tempFolder();
  const server = await serve(t, ['--no-auth', '--files', folder]);
  // More than Node has threads for file calls.
  const names = [1, 2, 3, 4, 5, 6].map((n) => join(folder, `fifo${n}`));
  await succeed('mkfifo', names);
  const waiting = names.map((name) => {
    const writer = rawTcp(server.port('tcp'));
    return { name, writer, opened: writer.ask(`O${name}\n1\n`) };
  });
  for (const { name, writer, opened } of waiting) {
    const reader = rawTcp(server.port('tcp'));
    t.deepEqual(await reader.ask(`O${folder}/plain\n66\n`), { ok: 0 });
    await reader.ask(`O${name}\n0\n`);
    await opened;
    await writer.ask('W3\nabc');
    t.like(await writer.ask('L0\n0\n'), { errno: 29 });
    await writer.end();
    t.is(String((await reader.ask('R10\n')).data), 'abc');
    t.like(await reader.ask('R10\n'), { ok: 0 });
    await reader.end();
  }
});
