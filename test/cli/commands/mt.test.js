import test from 'ava';
import { existsSync, writeFileSync } from 'node:fs';
import { driverRequest } from '../../../dist/cli/mt/driver-settings.js';
import { withDevice } from '../../support/devices.js';
import { MARK, record } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { run, TAPEWIRE, tempPath } from '../../support/programs.js';

/** A drive with the head at `block` of this tape: a, b, filemark, c, filemark. */
async function driveAt(t, block) {
  const shop = await workshop(t);
  writeFileSync(shop.server.image(), Buffer.concat([record('a'), record('b'), MARK, record('c'), MARK]));
  await withDevice('/dev/nrmt0', { dataFolder: shop.server.data }, (device) => device.operate('seek', block));
  return shop;
}

const MOVES = [
  { line: 'fsr', from: 0, to: 1 },
  { line: 'fsf', from: 1, to: 3 },
  { line: 'bsf', from: 3, to: 2 },
  { line: 'bsr 2', from: 2, to: 0 },
  { line: 'eom', from: 0, to: 5 },
  { line: 'eod', from: 0, to: 5 },
  { line: 'eof 2', from: 5, to: 7 },
  { line: 'asf 1', from: 5, to: 3 },
  { line: 'fsfm 1', from: 3, to: 4 },
  { line: 'bsfm', from: 4, to: 3 },
  { line: 'seek 5', from: 3, to: 5 },
  { line: 'REWIND', from: 5, to: 0 },
  { line: 'retension', from: 5, to: 0 },
];

for (const { line, from, to } of MOVES) {
  test.serial(`mt ${line} moves the head from block ${from} to block ${to}`, async (t) => {
    const { ok, json } = await driveAt(t, from);
    await ok(`mt ${line}`);
    t.deepEqual(await json('mt tell'), { block: to });
  });
}

test.serial('mt erase ends the data at the head', async (t) => {
  const { ok, json } = await driveAt(t, 3);
  await ok('mt erase');
  t.deepEqual(await json('mt tell'), { block: 3 });
  await ok('mt eod');
  t.deepEqual(await json('mt tell'), { block: 3 });
});

test.serial('mt status shows the size that mt setblk set', async (t) => {
  const { ok, json } = await driveAt(t, 0);
  await ok('mt setblk 1k');
  t.like(await json('mt -f /dev/nrmt0 status'), {
    fileNumber: 0,
    blockSize: 1024,
    flags: ['BOT', 'ONLINE', 'IM_REP_EN'],
  });
});

test.serial('the drive has no tape from mt eject until mt load', async (t) => {
  const { ok, attempt } = await driveAt(t, 0);
  await ok('mt eject');
  t.regex(await ok('mt -f localhost:/dev/rmt0 status'), /^state +no tape/);
  t.like(await attempt('mt rewind'), { status: 2 });
  await ok('mt load');
  t.like(await attempt('mt rewind'), { status: 0 });
});

test.serial('a move past the end of the data is a failure, with advice', async (t) => {
  const { attempt } = await driveAt(t, 0);
  t.like(await attempt('mt fsf 9'), {
    status: 2,
    stderr:
      'tapewire: localhost:/dev/nrmt0: fsf failed: the head reached the end of the data first; use a smaller count\n',
  });
});

test.serial('mt takes the start of a name, if that fits one operation', async (t) => {
  const { ok, attempt } = await driveAt(t, 3);
  await ok('mt rew');
  t.regex(await ok('mt stat'), /^file number +0$/m);
  t.like(await attempt('mt e'), { status: 1 });
});

test("the driver's settings are the requests of <linux/mtio.h>", (t) => {
  t.is(driverRequest('stsetoptions', ['scsi2logical', 'can-bsr']), 0x30000900);
  t.is(driverRequest('stclearoptions', ['0x800']), 0x40000800);
  t.is(driverRequest('defcompression', ['1']), 0x60200001);
  t.is(driverRequest('defcompression', ['-1']), 0x602fffff);
});

test.serial("a virtual drive accepts the driver's settings", async (t) => {
  const { attempt } = await driveAt(t, 0);
  for (const line of ['stsetoptions scsi2logical can-bsr', 'defcompression -1']) {
    t.like(await attempt(`mt ${line}`), { status: 0 });
  }
});

for (const line of [
  'mt',
  'mt fsf 1 2',
  'mt stsetoptions fast-forward',
  'mt spin',
  'mt fsf two',
  'mt seek',
  'mt weof 99999999',
  'mt constructor',
]) {
  test.serial(`"${line}" is a mistake of usage`, async (t) => {
    const { attempt } = await workshop(t);
    t.like(await attempt(line), { status: 1 });
  });
}

test.serial('without a drive, mt says how to name one', async (t) => {
  t.regex((await run(TAPEWIRE, ['mt', 'status'])).stderr, /name a drive with -f, or set TAPE/);
});

test.serial('mt never creates a mistyped file', async (t) => {
  const missing = tempPath('typo');
  t.like(await run(TAPEWIRE, ['mt', '-f', missing, 'weof']), { status: 2 });
  t.false(existsSync(missing));
});
