// Runs in the guest: how often a change of tapes asks the robot, and a library that knows no barcodes or source slots.
// The modelled drive stands in for drive 1 of tgt-library.sh.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive, openChanger } from 'tapewire';
import { backUp, restore } from 'tapewire/backup';
import { startServer } from 'tapewire/server';
import { openLocal } from '../../dist/devices/open-local.js';
import { tempFolder } from '../support/folders.js';
import { newTape, quirk, resetDrive, runChecks, shell } from './checks.js';

const MTX = '/usr/sbin/mtx -f /dev/sg4';
const home = tempFolder();
const calls = join(home, 'calls');
const forgetful = join(home, 'forgetful');

/** While `forgetful` exists, it prints what mtx does for such a library: the first empty slot as the source. */
const NOTING_MTX = `#!/bin/sh
echo "$3" >>${calls}
if [ "$3" = status ] && [ -e ${forgetful} ]; then
  /usr/sbin/mtx "$@" >${home}/status || exit
  empty=$(sed -n '/^ *Storage Element [0-9]*:Empty/{s/[^0-9]*\\([0-9]*\\).*/\\1/p;q}' ${home}/status)
  exec sed "s/:VolumeTag.*//; s/Element [0-9]* Loaded/Element $empty Loaded/" ${home}/status
fi
/usr/sbin/mtx "$@" || exit
if [ "$3 $5" = "load 1" ]; then echo "cartridge $4" >/run/st-guest/quirks; fi
`;

resetDrive();
if (!existsSync('/dev/sg4')) shell('bash test/guest/tgt-library.sh >/dev/null');
writeFileSync(join(home, 'mtx'), NOTING_MTX, { mode: 0o755 });
const { PATH } = process.env;
process.env.PATH = `${home}:${PATH}`;

const options = { dataFolder: join(home, 'data'), changer: '/dev/sg4=/dev/nst2,/dev/nst0' };
const local = await openChanger('/dev/nst0', options);
const other = await openChanger('/dev/nst2', options);
const inStorage = async () =>
  (await local.list()).filter(({ drive, cleaning, mailSlot }) => drive === null && !cleaning && !mailSlot);

// Whatever an earlier suite has left, the other drive gets the mail slot's cartridge, and three are in storage.
shell('mt-st -f /dev/nst0 offline');
await local.unload();
await other.unload();
await other.load('slot-5');
const [first, second, third] = await inStorage();

/** Returns the commands that mtx was given meanwhile. */
async function callsOf(work) {
  writeFileSync(calls, '');
  await work();
  return readFileSync(calls, 'utf8').trim().replaceAll('\n', ' ');
}

const CHANGE = 'status unload load';
const statuses = (count) => Array(count).fill('status').join(' ');

async function checkChanges(changer) {
  const seen = [
    await callsOf(() => changer.load(second.name)),
    await callsOf(() => changer.borrow(first.name)),
    await callsOf(() => changer.giveBack()),
    await callsOf(() => changer.list()),
  ];
  assert.deepEqual(seen, [CHANGE, CHANGE, CHANGE, 'status']);
}

async function withBlankTapes() {
  await local.unload();
  newTape({ capacity: 200_000, reserve: 200_000 });
  shell('mt-st -f /dev/nst0 offline');
  await local.load(first.name);
}

const openInLibrary = (flags) =>
  openLocal('/dev/nst0', flags, { dataFolder: options.dataFolder, robot: { changer: options.changer, devices: [] } });
const HAS_LEFT = { code: 'ESTALE', message: /taken out while the drive was open/ };
const KEPT = Buffer.from('kept');

function swapByHand(from, to) {
  shell(`${MTX} unload ${from.slot} 1 load ${to.slot} 1`);
  quirk('cartridge', to.slot);
}

/** Runs `use` on the open drive of the first cartridge. It ends with the second, whose record must have survived. */
async function checkSwap(use) {
  await withBlankTapes();
  await local.load(second.name);
  writeFileSync('/dev/nst0', KEPT);
  await local.load(first.name);
  const drive = await openInLibrary({ access: 'read-write' });
  await use(drive).finally(() => drive.close().catch(() => {}));
  shell('mt-st -f /dev/nst0 rewind');
  assert.equal(shell('dd if=/dev/nst0 bs=10k count=1 status=none'), String(KEPT));
}

async function swapBetweenWrites(drive) {
  await drive.write(Buffer.from('a'));
  swapByHand(first, second);
  await assert.rejects(drive.write(Buffer.from('b')), HAS_LEFT);
  await assert.rejects(drive.operate('rewind'), HAS_LEFT);
  await assert.rejects(drive.write(Buffer.from('b')), HAS_LEFT);
  await assert.rejects(drive.read(10240), HAS_LEFT);
}

mkdirSync(join(home, 'source'));
writeFileSync(join(home, 'source/data'), randomBytes(330_000));

await runChecks(
  {
    async 'a load, a loan and its end each take one inventory'() {
      await local.load(first.name);
      await checkChanges(local);
    },

    async 'through a server they take no more'() {
      const users = [{ name: 'ann', token: 'ann', right: 'write' }];
      const settings = { data: tempFolder(), tcp: '127.0.0.1:0', devices: ['/dev/nst0', '/dev/nst2'], users };
      const server = await startServer({ ...settings, changer: options.changer });
      const changer = await openChanger(`${server.urls.tcp}/dev/nst0`, { token: 'ann' });
      try {
        await changer.load(first.name);
        await checkChanges(changer);
      } finally {
        await changer.close();
        await server.close();
      }
    },

    async 'tar -M takes one inventory for the change, and one for the name of each volume'() {
      await withBlankTapes();
      const nextVolume = async () => {
        await local.load(second.name);
        return '/dev/nst0';
      };
      const seen = await callsOf(() => createArchive('/dev/nst0', ['source'], { ...options, cwd: home, nextVolume }));
      assert.equal(seen, `status ${CHANGE} status`);
    },

    async 'a backup and a restore take one inventory for each list, change and open'() {
      await withBlankTapes();
      const plan = join(home, 'plan.toml');
      writeFileSync(plan, 'tape = "/dev/nst0"\nfolders = ["source"]\ncatalog = "catalog"\ntapes = "TW*"\n');
      const seen = [
        await callsOf(() => backUp(plan, { ...options, level: 0 })),
        await callsOf(() => restore(plan, { ...options, to: join(home, 'restored') })),
      ];
      assert.deepEqual(seen, [
        `${statuses(4)} ${CHANGE} ${statuses(3)}`,
        `${statuses(2)} ${CHANGE} ${statuses(2)} ${CHANGE} ${statuses(2)}`,
      ]);
    },

    async 'an open drive forgets its name when it gives up its tape'() {
      await local.load(first.name);
      const drive = await openInLibrary({ access: 'read' });
      try {
        assert.equal(await drive.tapeName(), first.name);
        await drive.operate('offline');
        shell(`${MTX} unload ${first.slot} 1 load ${second.slot} 1`);
        assert.equal(await drive.tapeName(), second.name);
      } finally {
        await drive.close().catch(() => {});
      }
    },

    'a cartridge that is swapped into an open drive takes no write and no filemark': () => checkSwap(swapBetweenWrites),

    async "the robot tells of such a swap if the cartridge's memory does not"() {
      quirk('no-memory');
      await checkSwap(swapBetweenWrites).finally(() => quirk('no-memory', 0));
    },

    'an open drive takes its own cartridge back after an eject, and no other': () =>
      checkSwap(async (drive) => {
        await drive.operate('offline');
        await drive.operate('load');
        await drive.write(Buffer.from('a'));
        await drive.operate('offline');
        swapByHand(first, second);
        // The first load gets the drive's report of the new cartridge.
        await drive.operate('load').catch(() => drive.operate('load'));
        await assert.rejects(drive.read(10240), HAS_LEFT);
      }),

    async 'cartridges without barcodes keep their slots, though the library forgets them'() {
      await local.unload();
      // The empty slot that mtx names from now on comes before the others.
      await other.unload();
      await other.load(first.name);
      writeFileSync(forgetful, '');
      const loaded = async () => (await local.list()).find(({ stackPosition }) => stackPosition === 0);
      await local.load(`slot-${third.slot}`);
      await local.borrow(`slot-${second.slot}`);
      const borrowed = await loaded();
      await local.giveBack();
      const own = await loaded();
      await local.unload();
      rmSync(forgetful);
      assert.deepEqual([borrowed.name, borrowed.borrowed], [`slot-${second.slot}`, true]);
      assert.equal(own.name, `slot-${third.slot}`);
      assert.deepEqual(await inStorage(), [second, third]);
    },
  },
  () => {},
);
await Promise.all([local.close(), other.close()]);
process.env.PATH = PATH;
