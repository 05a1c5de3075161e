// Runs in the guest: a real mtx, and the robot of tgt-library.sh.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { spawnSync } from 'node:child_process';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger, openDevice } from 'tapewire';
import { backUp, copy, forget, verify } from 'tapewire/backup';
import { startServer } from 'tapewire/server';
import { withChangerLocked } from '../../dist/devices/changers/mtx.js';
import { tempFolder } from '../support/folders.js';
import { firstExampleOf } from '../support/manual.js';
import { withClock } from '../support/mishaps/world.js';
import { bash } from '../support/programs.js';
import { until } from '../support/until.js';
import { newTape, resetDrive, runChecks, shell, withDrive } from './checks.js';

resetDrive();
newTape({ capacity: 1_000_000, reserve: 500_000 });
shell('bash test/guest/tgt-library.sh >/dev/null');

const CHANGER = '/dev/sg4';
const USER = { name: 'one', right: 'read', token: 'one-'.repeat(8), devices: ['/dev/nst1'] };
const server = await startServer({
  data: tempFolder(),
  tcp: '127.0.0.1:0',
  http: '127.0.0.1:0',
  changer: CHANGER,
  devices: ['/dev/nst0', '/dev/nst1', '/dev/nst2'],
  users: [USER],
});
const token = readFileSync(server.tokenFile, 'utf8').trim();
const first = await openChanger(`${server.urls.tcp}/dev/nst1`, { token });
const second = await openChanger(`${server.urls.tcp}/dev/nst2`, { token });

const inDrive = (drive) => new RegExp(`Element ${drive}:Full.*= (\\w+)`).exec(shell(`mtx -f ${CHANGER} status`))?.[1];
const get = (path) =>
  fetch(server.urls.ws.replace('ws', 'http') + path, { headers: { Authorization: `Bearer ${token}` } });
const libraryStatus = async () => (await (await get('/api/status')).json()).library;
const slotOf = async (name) => (await first.list()).find((tape) => tape.name === name).slot;

/**
 * The modelled drive stands in for the library's drive 1, since tgt's own cannot hold a backup. This mtx moves tgt's
 * robot, and gives the model the cartridge with the slot's number.
 */
const BRIDGING_MTX = `#!/bin/sh
/usr/sbin/mtx "$@" || exit
if [ "$3" = load ]; then quirk cartridge "$4"; fi
`;

function backupSite() {
  const home = tempFolder();
  writeFileSync(join(home, 'mtx'), BRIDGING_MTX, { mode: 0o755 });
  writeFileSync(join(home, 'plan.toml'), 'tape = "/dev/nst0"\nfolders = ["source"]\ncatalog = "catalog"\n');
  shell(`mkdir ${home}/source`);
  writeFileSync(join(home, 'source/data'), randomBytes(1_500_000));
  const options = { dataFolder: join(home, 'data'), changer: `${CHANGER}=,/dev/nst0` };
  const tapewire = (line) => {
    const env = { ...process.env, TAPEWIRE_DATA: options.dataFolder, TAPEWIRE_CHANGER: options.changer };
    const { status, stdout, stderr } = spawnSync('tapewire', line.split(' '), { env, cwd: home, encoding: 'utf8' });
    assert.equal(status, 0, stderr);
    return stdout + stderr;
  };
  return { home, tapewire, plan: join(home, 'plan.toml'), options };
}

/** Runs `check` on a new site, whose mtx comes first on this process's PATH. */
async function withBackupSite(check) {
  const site = backupSite();
  const { PATH } = process.env;
  process.env.PATH = `${site.home}:${PATH}`;
  try {
    await check(site);
  } finally {
    process.env.PATH = PATH;
  }
}

const CHECKS = {
  async 'barcodes name the cartridges, in slots and mail slots'() {
    const rows = (await first.list()).map(({ name, slot, mailSlot, cleaning }) => [name, slot, mailSlot, cleaning]);
    assert.deepEqual(rows, [
      ['CLN001L1', 1, false, true],
      ['TW0001L6', 2, false, false],
      ['TW0002L6', 3, false, false],
      ['TW0003L6', 4, false, false],
      ['TW0004L6', 5, true, false],
    ]);
  },

  async 'each drive is found by its serial number, and one outside the library has no changer'() {
    await first.load('TW0001L6');
    await second.load('slot-5');
    assert.deepEqual([inDrive(0), inDrive(1)], ['TW0004L6', 'TW0001L6']);
    const outside = await openChanger(`${server.urls.tcp}/dev/nst0`, { token });
    await assert.rejects(outside.list(), { code: 'ENOTSUP' });
    await outside.close();
  },

  async 'a load puts the last cartridge back into its slot'() {
    await first.load('tw0002l6');
    assert.deepEqual([inDrive(1), await slotOf('TW0001L6')], ['TW0002L6', 2]);
  },

  async 'what cannot be loaded leaves the drive as it is'() {
    await assert.rejects(first.load('CLN001L1'), { code: 'EMEDIUMTYPE' });
    await assert.rejects(first.load('TW0004L6'), { code: 'EBUSY', message: /another drive/ });
    await assert.rejects(first.load('TW9999L6'), { code: 'ENOENT' });
    await assert.rejects(first.delete('TW0001L6'), { code: 'ENOTSUP' });
    await withDrive('/dev/nst1', {}, () => assert.rejects(first.load('TW0001L6'), { code: 'EBUSY' }));
    assert.equal(inDrive(1), 'TW0002L6');
  },

  async "a user does not see another drive's cartridge"() {
    const own = await openChanger(`${server.urls.tcp}/dev/nst1`, { token: USER.token });
    const names = (await own.list()).map(({ name }) => name);
    await own.close();
    assert.deepEqual(names, ['TW0002L6', 'CLN001L1', 'TW0001L6', 'TW0003L6']);
  },

  async 'the status and the metrics show a library whose robot has not answered yet'() {
    const busyRobot = { changer: CHANGER, timeoutSeconds: 60 };
    await withChangerLocked(busyRobot, async () => {
      const problem = 'the changer has not answered yet';
      assert.deepEqual(await libraryStatus(), { changer: CHANGER, slots: [], drives: [], problem });
      assert.match(await (await get('/metrics')).text(), /^tapewire_library_up\{.*\} 0$/m);
    });
  },

  async 'the status shows the slots, and which drive is which'() {
    await until(async () => (await libraryStatus()).slots.length > 0);
    const library = await libraryStatus();
    assert.deepEqual(library.drives[1], { drive: 1, full: true, barcode: 'TW0002L6', device: '/dev/nst1' });
    assert.deepEqual(library.slots[4], { slot: 5, mailSlot: true, full: false, cleaning: false });
  },

  async 'a cartridge can be unloaded into a chosen slot, and so leaves by the mail slot'() {
    await assert.rejects(first.unload({ slot: 2 }), { code: 'EBUSY', message: /slot 2 is full/ });
    await first.unload({ slot: 5 });
    await second.unload();
    assert.deepEqual([await slotOf('TW0002L6'), await slotOf('TW0004L6')], [5, 3]);
  },

  async 'an order of drives that the serial numbers contradict is refused'() {
    const local = await openChanger('/dev/nst2', { changer: `${CHANGER}=/dev/nst1,/dev/nst2` });
    await assert.rejects(local.load('TW0001L6'), { code: 'ENODEV', message: /drive 0, not 1/ });
  },

  async 'a borrowed cartridge cannot be written, and is given back'() {
    await first.borrow('TW0001L6');
    const toWrite = { token, access: 'write' };
    await assert.rejects(openDevice(`${server.urls.tcp}/dev/nst1`, toWrite), { code: 'EROFS', message: /borrowed/ });
    await first.giveBack();
    assert.equal(inDrive(1), undefined);
  },

  async 'a cleaning cartridge that a loan has displaced stays in its slot'() {
    shell(`mtx -f ${CHANGER} load 1 1`);
    await first.borrow('TW0001L6');
    await first.giveBack();
    assert.deepEqual([inDrive(1), await slotOf('CLN001L1')], [undefined, 1]);
  },

  async 'the example of docs/tape-libraries.md loads a cartridge and puts it back'() {
    const example = firstExampleOf('docs/tape-libraries.md').replaceAll('/dev/nst0', '/dev/nst1');
    const env = { TAPEWIRE_SERVER: server.urls.tcp, TAPEWIRE_TOKEN: token };
    assert.match(await bash(example, { env }), /^TW0001L6 /m);
    assert.deepEqual([inDrive(1), await slotOf('TW0001L6')], [undefined, 2]);
  },

  async 'a missing mtx is named, by a running server and by one that starts'() {
    shell('mount --bind /dev/null /usr/sbin/mtx');
    try {
      await assert.rejects(first.list(), { message: /install the package mtx/ });
      await assert.rejects(startServer({ data: tempFolder(), tcp: '127.0.0.1:0', changer: CHANGER }), {
        message: /install the package mtx/,
      });
    } finally {
      shell('umount /usr/sbin/mtx');
    }
  },

  "a backup takes a blank cartridge and leaves a stranger's alone, and a restore fetches by barcode": () =>
    withBackupSite(async ({ home, tapewire }) => {
      shell('quirk cartridge 3; tar -cf /dev/nst0 README.md; quirk cartridge 0');
      shell('mt-st -f /dev/nst0 offline');
      const stored = tapewire('backup --plan plan.toml --level 0');
      assert.match(stored, /loading the tape TW0001L6\n.*TW0004L6 is not blank.*loading the tape TW0003L6\n/s);
      assert.doesNotMatch(stored, /CLN001L1|TW0002L6/);
      assert.match(tapewire('restore --plan plan.toml --to restored'), /loading the tape TW0001L6/);
      shell(`cmp ${home}/source/data ${home}/restored${home}/source/data`);
      assert.equal(inDrive(1), 'TW0003L6');
      assert.equal(shell('quirk cartridge 3; tar -tif /dev/nst0'), 'README.md\n');
      assert.match(shell('mt-st -f /dev/nst0 eod; mt-st -f /dev/nst0 status'), /File number=1,/);
    }),

  'a level builds on a backup from before the barcodes, unless its cartridge has been written over': () =>
    withBackupSite(async ({ home, plan, options }) => {
      writeFileSync(join(home, 'source/data'), 'small');
      shell('mt-st -f /dev/nst0 rewind; mt-st -f /dev/nst0 weof; mt-st -f /dev/nst0 rewind');
      await backUp(plan, { ...options, changer: '', level: 0, overwrite: true });
      assert.equal((await backUp(plan, { ...options, level: 1 })).level, 1);
      shell('mt-st -f /dev/nst0 rewind; tar -cf /dev/nst0 README.md');
      assert.equal((await backUp(plan, { ...options, level: 1 })).level, 0);
    }),

  async 'a cartridge belongs to the user who writes it from its start'() {
    const users = ['ann', 'bob'].map((name) => ({ name, token: name, right: 'write', devices: ['/dev/nst0'] }));
    const changer = `${CHANGER}=,/dev/nst0`;
    const own = await startServer({ data: tempFolder(), tcp: '127.0.0.1:0', changer, devices: ['/dev/nst0'], users });
    const address = `${own.urls.tcp}/dev/nst0`;
    const [ann, bob] = await Promise.all(users.map(({ token }) => openChanger(address, { token })));
    try {
      const { name } = (await bob.list()).find(({ stackPosition }) => stackPosition === 0);
      shell('mt-st -f /dev/nst0 rewind && mt-st -f /dev/nst0 erase && mt-st -f /dev/nst0 rewind');
      await withDrive(address, { token: 'ann', access: 'write' }, (drive) => drive.write(Buffer.from('secret')));
      const isListedFor = async (user) => (await user.list()).some((tape) => tape.name === name);
      assert.deepEqual([await isListedFor(ann), await isListedFor(bob)], [true, false]);
      await assert.rejects(openDevice(address, { token: 'bob' }), { code: 'ENOMEDIUM', message: /another user's/ });
      await assert.rejects(bob.load(name.toLowerCase()), { code: 'EACCES' });
      await withDrive(address, { token: 'ann' }, (drive) => drive.operate('rewind'));
    } finally {
      await Promise.all([ann.close(), bob.close()]);
      await own.close();
    }
  },

  async 'a user with recycle-after overwrites its cartridge only when that is old enough'() {
    const users = [{ name: 'ann', token: 'ann', right: 'append', recycleAfter: '90 days' }];
    const changer = `${CHANGER}=,/dev/nst0`;
    const own = await startServer({ data: tempFolder(), tcp: '127.0.0.1:0', changer, devices: ['/dev/nst0'], users });
    const atStart = (action) =>
      withDrive(`${own.urls.tcp}/dev/nst0`, { token: 'ann', access: 'read-write' }, (drive) =>
        drive.operate('rewind').then(() => action(drive)),
      );
    const write = (text) => atStart((drive) => drive.write(Buffer.from(text)));
    const tooYoung = { code: 'EACCES', message: /may be recycled from/ };
    try {
      shell('mt-st -f /dev/nst0 rewind && mt-st -f /dev/nst0 erase');
      await write('first');
      await assert.rejects(write('second'), tooYoung);
      await withClock(91 * 86_400_000, async () => {
        await atStart((drive) => drive.operate('weof'));
        await write('second');
        await assert.rejects(
          atStart((drive) => drive.operate('erase', 0)),
          tooYoung,
        );
      });
      assert.equal(String(await atStart((drive) => drive.read(100))), 'second');
    } finally {
      await own.close();
    }
  },

  'a plan goes round its pool, and recycles what has expired': () =>
    withBackupSite(async ({ home, plan, options }) => {
      writeFileSync(join(home, 'source/data'), randomBytes(300_000));
      appendFileSync(plan, 'tapes = "TW000[134]L6"\nkeep = { last = 1 }\n');
      const changer = await openChanger('/dev/nst0', options);
      for (const name of ['TW0001L6', 'TW0003L6']) {
        await changer.load(name);
        shell('mt-st -f /dev/nst0 erase');
      }
      await changer.close();
      const notices = [];
      const onNotice = (text) => notices.push(text);
      for (let night = 0; night < 6; night++) await backUp(plan, { ...options, level: 0, onNotice });
      assert.match(
        notices.join('\n'),
        /TW0004L6 is left alone: its file 0 is no backup.*recycling the tape TW000[13]L6/s,
      );
      assert.notDeepEqual(await verify(plan, { ...options, all: true }), []);
    }),

  'one drive makes a copy, which leaves by the mail slot': () =>
    withBackupSite(async ({ home, plan, options, tapewire }) => {
      writeFileSync(join(home, 'source/data'), randomBytes(300_000));
      // Every slot is taken, so the mail slot's cartridge waits in the other drive.
      await second.load('TW0002L6');
      const changer = await openChanger('/dev/nst0', options);
      for (const name of ['TW0001L6', 'TW0003L6']) {
        await changer.load(name);
        shell('mt-st -f /dev/nst0 erase');
      }
      await changer.close();
      appendFileSync(plan, 'tapes = "TW0001L6"\n[[copies]]\nname = "off"\ntape = "/dev/nst0"\ntapes = "TW0003L6"\n');
      await backUp(plan, options);
      const otherPlan = join(home, 'other.toml');
      writeFileSync(otherPlan, 'name = "other"\ntape = "/dev/nst0"\nfolders = ["source"]\ncatalog = "other"\n');
      const eraseCopy = () => {
        tapewire('tape load TW0003L6 -f /dev/nst0');
        shell('mt-st -f /dev/nst0 rewind && mt-st -f /dev/nst0 erase');
      };
      eraseCopy();
      await backUp(otherPlan, options);
      await assert.rejects(copy(plan, { ...options, export: true }), { message: /another job has overwritten it/ });
      await forget(plan, { tape: 'TW0003L6' });
      eraseCopy();
      await copy(plan, options);
      assert.equal((await verify(plan, { ...options, copy: 'off' })).length, 1);
      assert.match(tapewire('copy --plan plan.toml --export'), /take the tape TW0003L6 out of mail slot 5/);
      assert.equal(await slotOf('TW0003L6'), 5);
    }),
};

// Each check finds the cartridges where the one before has left them.
await runChecks(CHECKS, () => {});
await first.close();
await second.close();
await server.close();
