import test from 'ava';
import { existsSync, writeFileSync } from 'node:fs';
import { TAPE_CHANGES, withDevice } from '../../support/devices.js';
import { MARK, record, textsOn } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { RSH, tapewireWith, tempFolder } from '../../support/programs.js';
import { plainTree } from '../../support/trees.js';

/** A labelled archive, an empty file, an archive in large records, and a labelled pax archive in small ones. */
const fourFiles = oncePerFile(async (t) => {
  const shop = await workshop(t);
  const tar = `tar --rsh-command=${RSH} -C ${plainTree(1, 1000)}`;
  await shop.sh(`${tar} -c -V $'mon\\e[2J' empty
    tapewire mt weof
    ${tar} -c -b 2048 empty
    ${tar} -c -b1 -H pax -V tue --pax-option delete=*time empty`);
  return shop;
});

testWith('tar')('tape map shows the records, record size and label of each file', async (t) => {
  const { json } = await fourFiles();
  const rows = (await json('tape map')).map(({ records, recordSize, label }) => [records, recordSize, label]);
  t.deepEqual(rows.slice(0, 3), [
    [1, 10240, 'mon\x1b[2J'],
    [0, 0, undefined],
    [1, 1 << 20, undefined],
  ]);
  t.deepEqual(rows[3].slice(1), [512, 'tue']);
});

test('tape map refuses a name together with -f, which would map a local tape', async (t) => {
  const { attempt } = await workshop(t);
  t.like(await attempt('tape map tape0 -f localhost:/dev/rmt0'), { status: 1, stdout: '' });
});

testWith('tar')('tape map puts the head back, even by the rewinding name', async (t) => {
  const { ok, json } = await fourFiles();
  await ok('mt asf 3');
  await ok('mt fsr 2');
  await ok('tape map');
  await ok('tape map localhost:/dev/rmt0');
  t.like(await json('mt status'), { fileNumber: 3, blockNumber: 2 });
});

testWith('tar')("tape map takes a tape's name, and prints no control character of a label", async (t) => {
  const { ok } = await fourFiles();
  t.regex(
    await ok('tape map tape0'),
    /^FILE +RECORDS +RECORD SIZE +LABEL\n0 +1 +10240 +mon\\033\[2J \(a tar archive, GNU\)\n/,
  );
});

/** A running server with two drives. The first has mon loaded, and tue waits behind it. */
async function stackOfTwo(t) {
  const shop = await workshop(t, { drives: 2 });
  await shop.ok('tape create mon tue --capacity 1M');
  await shop.ok('tape load mon tue --drive /dev/nrmt0');
  return shop;
}

const protectedStack = oncePerFile(async (t) => {
  const shop = await stackOfTwo(t);
  await shop.ok('tape protect mon');
  return shop;
});

test.serial('tape list shows what was made, loaded and protected', async (t) => {
  const { json } = await protectedStack();
  t.like(await json('tape list'), [
    { name: 'mon', drive: 0, loaded: true, writeProtected: true, capacity: 1 << 20 },
    { name: 'tape0', drive: null },
  ]);
});

const REFUSALS = [
  ['mt weof', /write-protected/],
  ['tape create mon', /exists already/],
  ['tape create ../up', /cannot name a tape/],
  ['tape load tue --drive 1', /is in drive 0/],
  ['tape load wed', /no tape "wed"/],
  ['tape load tape0 --drive 7', /no drive 7/],
  ['tape delete tue', /drive 0/],
  ['tape delete mon', /protected|drive 0/],
];

for (const [line, message] of REFUSALS) {
  test.serial(`with mon protected and tue behind it, "${line}" is refused`, async (t) => {
    const { attempt } = await protectedStack();
    t.regex((await attempt(line)).stderr, message);
  });
}

test.serial('tape unprotect lets a tape be written again', async (t) => {
  const { ok, attempt } = await workshop(t);
  await ok('tape protect tape0');
  await ok('tape unprotect tape0');
  t.like(await attempt('mt weof'), { status: 0 });
});

test.serial('after the last tape of a stack, there is none to load', async (t) => {
  const { ok, attempt } = await stackOfTwo(t);
  await ok('mt offline');
  await ok('mt offline');
  t.regex((await attempt('mt load')).stderr, /no tape to load/);
});

test.serial('a command that stops halfway through its names says which were done', async (t) => {
  const { attempt } = await workshop(t);
  const { status, stderr } = await attempt('tape create mon tape0 tue');
  t.is(status, 2);
  t.regex(stderr, /done only for mon\n/);
});

test.serial('unloaded tapes can be deleted', async (t) => {
  const { server, ok } = await stackOfTwo(t);
  await ok('tape unload');
  await ok('tape delete mon tue');
  t.false(existsSync(server.image('mon')));
  t.regex(await ok('tape list'), /^TAPE .*\ntape0 .*\ntape1 .*\n$/);
});

test.serial('an append-only tape takes writes only at the end of its data', async (t) => {
  const { server, ok } = await workshop(t);
  writeFileSync(server.image(), Buffer.concat([record('old'), MARK]));
  await ok('tape protect tape0 --append-only');
  await withDevice(`${server.urls.tcp}/dev/nrmt0`, { access: 'read-write', token: server.token }, async (device) => {
    for (const block of [0, 1]) {
      await device.operate('seek', block);
      for (const change of TAPE_CHANGES) {
        await t.throwsAsync(change(device), { code: 'EACCES', message: /append-only/ });
      }
    }
    await device.operate('eod');
    await device.write(Buffer.from('new'));
  });
  t.deepEqual(textsOn(server.image()), [['old'], ['new'], []]);
});

test.serial(
  "with -f, tape commands act on the drive's server, and without it they say that they are local",
  async (t) => {
    const { server, env } = await workshop(t, { drives: 2 });
    const { ok, attempt } = tapewireWith({ env: { ...env, TAPEWIRE_DATA: tempFolder() } });
    await ok('tape create mon -f h:/dev/rmt1');
    await ok('tape load mon -f h:/dev/rmt1');
    t.true(existsSync(server.image('mon')));
    t.regex(await ok('tape list -f h:/dev/rmt1'), /^mon +0 B +the disk +1 /m);
    const { stdout, stderr } = await attempt('tape list');
    t.regex(stdout, /no tapes/);
    t.regex(stderr, /local tapes.*TAPEWIRE_SERVER/);
  },
);
