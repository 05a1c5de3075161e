// Runs in the guest: the habits of real drives. With the argument "root" it has all of root's powers. Otherwise it
// may at first send commands through the sg node, and then not even that.
import assert from 'node:assert/strict';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { createArchive, listArchive } from 'tapewire';
import { mapTape } from '../support/devices.js';
import { verifyBackups } from '../../dist/backup/checking/verify.js';
import { Keyring } from '../../dist/backup/keys/keyring.js';
import { runBackup } from '../../dist/backup/storing/backup.js';
import { checkAddress } from '../../dist/client/check/check.js';
import { isEndOfData } from '../../dist/client/end-of-data.js';
import { tempFolder } from '../support/folders.js';
import { until } from '../support/until.js';
import { quirk, runChecks, shell, withDrive } from './checks.js';

const DRIVE = '/dev/nst0';
const STOCK = { sshCommand: 'test/tools/local-shell', rmtCommand: 'rmt-tar' };
const QUIET = { changeTape: async () => false, keyring: new Keyring(undefined) };

/** The server is loaded only on demand, as the run without root's powers has no use for it. */
const startServer = async (options) => (await import('tapewire/server')).startServer(options);
const reading = (action, options) => withDrive(DRIVE, { access: 'read', ...options }, action);
const healthNow = (options) => reading((drive) => drive.health(), options);
const flagsOf = ({ alerts }) => alerts.map(({ flag }) => flag);
const commandsSent = () => Number(readFileSync('/sys/class/scsi_tape/nst0/stats/other_cnt', 'utf8'));
const writeFile = (records) => shell(`dd if=/dev/zero of=${DRIVE} bs=10240 count=${records} status=none`);
/** Asks the drive itself. */
const trueBlock = () =>
  Number(shell('sg_raw -b -r 20 /dev/sg0 34 0 0 0 0 0 0 0 0 0 2>/dev/null | od -An -tu4 --endian=big -j4 -N4'));

function smallPlan() {
  const folder = tempFolder();
  writeFileSync(join(folder, 'a'), 'a');
  const settings = { name: 'p', blockingFactor: 128, format: 'pax', files: [], exclude: [], verify: false };
  return { ...settings, tape: DRIVE, folders: [folder], catalog: tempFolder() };
}

async function report(address, options) {
  const lines = [];
  try {
    for await (const { topic, text } of checkAddress(address, options)) lines.push(`${topic}: ${text}`);
  } catch (error) {
    lines.push(error.code);
  }
  return lines.join('\n');
}

async function tellsAndSeeks() {
  writeFile(3);
  writeFile(4);
  quirk('logical-blocks');
  await reading(async (drive) => {
    assert.equal(await drive.tell(), 9);
    for (const block of [6, 0, 3, 4, 9]) {
      await drive.operate('seek', block);
      assert.equal(await drive.tell(), block);
    }
    await assert.rejects(drive.operate('seek', 10), { code: 'EIO', message: /end of the data/ });
  });
}

async function passesStuckRecord() {
  const plan = smallPlan();
  for (const name of ['b', 'c', 'd']) writeFileSync(join(plan.folders[0], name), Buffer.alloc(300_000, name));
  await runBackup(plan, { ...QUIET, level: 0 });
  quirk('logical-blocks');
  quirk('bad-item', 3);
  const damaged = [];
  const onVerifyProblem = ({ name }) => damaged.push(basename(name));
  await verifyBackups(plan, { all: true }, { ...QUIET, onVerifyProblem });
  assert.deepEqual(damaged, ['b']);
}

async function mapsInFewCommands(address = DRIVE, options = {}) {
  writeFile(500);
  quirk('logical-blocks');
  const before = commandsSent();
  const [{ records }] = await withDrive(address, options, mapTape);
  assert.equal(records, 500);
  assert.ok(commandsSent() - before < 50, `${commandsSent() - before} commands`);
}

const AS_ROOT = {
  'tell and seek work on a drive that refuses device-specific numbers': tellsAndSeeks,
  'a map takes few commands': mapsInFewCommands,
  'a map through GNU rmt takes few commands': () => mapsInFewCommands(`h:${DRIVE}`, STOCK),

  async 'a count beyond 24 bits moves the whole way, here and through a stock server'() {
    quirk('long-file', 3_000_000_000);
    for (const [address, options] of [
      [DRIVE, {}],
      [`h:${DRIVE}`, STOCK],
    ]) {
      await withDrive(address, options, async (drive) => {
        await drive.operate('rewind');
        await drive.operate('fsr', 30_000_000);
        await drive.operate('bsr', 21_000_000);
        await mapTape(drive);
      });
      assert.equal(trueBlock(), 9_000_000);
    }
  },

  async 'a map puts the head back behind three billion records, and a seek gets there'() {
    quirk('long-file', 3_000_000_000);
    shell(`tapewire mt -f h:${DRIVE} --rsh-command test/tools/local-shell seek 2999999999`);
    assert.match(shell(`tapewire tape map ${DRIVE}`), /^0 +3000000000 /m);
    assert.equal(trueBlock(), 2_999_999_999);
  },

  async 'a file number that cannot be true is unknown, and backups count for themselves'() {
    quirk('no-residue', 2);
    const plan = smallPlan();
    const files = [];
    for (const level of [0, 1]) {
      files.push((await runBackup(plan, { ...QUIET, level })).run.archives[0].volumes[0].file);
    }
    assert.deepEqual(files, [0, 2]);
    assert.equal((await reading((drive) => drive.status())).fileNumber, -1);
    const onVerifyProblem = ({ reason }) => assert.fail(reason);
    await verifyBackups(plan, { all: true }, { ...QUIET, onVerifyProblem });
  },

  async 'an open waits for a cartridge that is becoming ready, and a client is told'() {
    const server = await startServer({ data: tempFolder(), tcp: '127.0.0.1:0', auth: false, devices: [DRIVE] });
    const notices = [];
    const onNotice = (text) => {
      notices.push(text);
      quirk('not-ready', 0);
    };
    quirk('not-ready', 600);
    await withDrive(server.urls.tcp + DRIVE, { access: 'write', onNotice }, (drive) => drive.write(Buffer.from('a')));
    await server.close();
    assert.match(notices.join(), /not ready yet/);
  },

  async 'that wait can be cancelled'() {
    quirk('not-ready', 600);
    const stop = new AbortController();
    await assert.rejects(healthNow({ signal: stop.signal, onNotice: () => stop.abort() }), { code: 'ABORT_ERR' });
    await assert.rejects(
      reading((drive) => drive.operate('rewind'), { nonBlocking: true }),
      { message: /not ready/ },
    );
    quirk('not-ready', 0);
  },

  async 'a cleaning cartridge is named at once'() {
    quirk('cleaning');
    await assert.rejects(healthNow(), { code: 'EMEDIUMTYPE', message: /cleaning cartridge/ });
  },

  async 'a wrong block size and a record that is too large are named, here and through a stock server'() {
    for (const [address, options] of [
      [DRIVE, {}],
      [`h:${DRIVE}`, STOCK],
    ]) {
      shell(`new-tape; tar -cb 128 -f ${DRIVE} README.md; mt-st -f ${DRIVE} rewind; mt-st -f ${DRIVE} setblk 512`);
      await assert.rejects(listArchive(address, options).next(), { message: /fixed at 512 bytes.*setblk 0/ });
      const [file] = await withDrive(address, options, mapTape);
      assert.match(file.reason, /fixed at 512 bytes/);
      shell(`mt-st -f ${DRIVE} setblk 0`);
      const creating = createArchive(address, ['README.md'], { ...options, blockingFactor: 24576 });
      await assert.rejects(creating, { message: /12582912 bytes \(12 MiB\)/ });
    }
  },

  async 'a tape whose first record cannot be read is not blank'() {
    writeFile(2);
    quirk('bad-item', 1);
    assert.equal((await reading(mapTape))[0].fault, 'unreadable');
    await assert.rejects(runBackup(smallPlan(), { ...QUIET, level: 0 }), { message: /cannot be read/ });
  },

  async 'the end of the data is known on a blank tape and behind a new file, and the head stays there'() {
    const meetsEnd = (drive) => drive.read(10240).catch((error) => isEndOfData(drive, error));
    assert.equal(await reading(meetsEnd), true);
    await withDrive(DRIVE, { access: 'read-write' }, async (drive) => {
      await drive.write(Buffer.alloc(10240));
      await drive.operate('weof');
      await drive.operate('eod');
      await drive.operate('bsf');
      await drive.operate('fsf');
      assert.equal(await isEndOfData(drive, { code: 'EIO' }), true);
    });
    assert.equal(trueBlock(), 2);
  },

  'a record that the drive will not pass costs one file': passesStuckRecord,

  async 'a reset is named, and a seek regains the position'() {
    writeFile(2);
    await reading(async (drive) => {
      shell('sg_reset -d /dev/sg0');
      await drive.read(10240).catch(() => {});
      await assert.rejects(drive.read(10240), { code: 'ESTALE', message: /lost its position/ });
      await drive.operate('seek', 1);
      assert.equal((await drive.read(10240)).length, 10240);
    });
  },

  async 'a new cartridge that only our own question has learnt of takes no write and no filemark'() {
    await withDrive(DRIVE, { access: 'write' }, async (drive) => {
      await drive.write(Buffer.from('a'));
      quirk('cartridge', 7);
      await drive.health();
      await assert.rejects(drive.write(Buffer.from('b')), { code: 'ESTALE' });
      await assert.rejects(drive.close(), { code: 'ESTALE' });
    });
    assert.equal(trueBlock(), 0);
  },

  async 'sg_logs and sg_read_attr read in the model what we read'() {
    writeFile(500);
    quirk('alert', 21);
    quirk('alert', 7);
    const health = await healthNow();
    const said = shell('for page in 2 3 0x31; do sg_logs -p $page /dev/sg0; done; sg_read_attr /dev/sg0');
    const number = (pattern) => Number(pattern.exec(said)?.[1]);
    assert.equal(health.roomLeft, number(/Remaining capacity in partition \[MiB\]: (\d+)/) << 20);
    assert.equal(health.roomLeft, number(/Main partition remaining capacity \(in MiB\): (\d+)/) << 20);
    assert.equal(health.capacity, number(/Maximum capacity in partition \[MiB\]: (\d+)/) << 20);
    assert.equal(health.loads, number(/Load count: (\d+)/));
    assert.equal(health.cartridgeSerial, /Medium serial number: (\w+)/.exec(said)?.[1]);
    assert.equal(health.writeErrors.corrected, number(/Write error counter[^]*?Total errors corrected = (\d+)/));
    assert.equal(health.readErrors.corrected, number(/Read error counter[^]*?Total errors corrected = (\d+)/));
    assert.deepEqual([health.roomLeft, health.driveSerial, flagsOf(health)], [59 << 20, 'DRIVE00001', [7, 21]]);
    assert.deepEqual(shell('sg_logs -p 0x12 /dev/sg0').match(/\w\wh: 1/g), ['07h: 1', '15h: 1']);
    assert.deepEqual(shell('sg_logs --maxlen=1024 -p 0x2e /dev/sg0').match(/\w.*: 1$/gm), [
      'Media life: 1',
      'Cleaning requested: 1',
    ]);
  },

  async 'alerts that the drive clears as they are read reach the next reader too'() {
    const options = { dataFolder: tempFolder() };
    quirk('no-alert-bits');
    quirk('alert', 20);
    quirk('alert', 4);
    assert.deepEqual(flagsOf(await healthNow(options)), [4, 20]);
    assert.deepEqual(flagsOf(await healthNow(options)), [4, 20]);
    quirk('cartridge', 8);
    assert.deepEqual(flagsOf(await healthNow(options)), [20]);
  },

  async 'a drive that offers less, or nothing, still works'() {
    quirk('no-memory');
    assert.equal((await healthNow()).roomLeft, 64 << 20);
    quirk('no-logs');
    assert.deepEqual(await healthNow(), { drive: 'VIRTUAL SSC TAPE 0001', driveSerial: 'DRIVE00001' });
    await runBackup(smallPlan(), { ...QUIET, level: 0 });
  },

  async 'a backup logs the health, and warns of alerts, also after a failure'() {
    const said = [];
    const context = { ...QUIET, level: 0, onNotice: (text) => said.push(text), onLog: (text) => said.push(text) };
    quirk('alert', 20);
    await runBackup(smallPlan(), context);
    assert.match(said.join('\n'), /cartridge: serial MODEL00000.*room left.*\nwarning: clean the drive now/);
    quirk('bad-item', trueBlock() + 1);
    await assert.rejects(runBackup(smallPlan(), context), { code: 'EIO' });
    assert.match(said.join('\n'), /warning: writing has failed/);
  },

  async 'the status and the metrics show the health, and move no tape'() {
    writeFile(2);
    quirk('alert', 20);
    const devices = ['/dev/st0', DRIVE];
    const server = await startServer({ data: tempFolder(), http: '127.0.0.1:0', auth: false, devices });
    const get = (path) => fetch(server.urls.ws.replace('ws', 'http') + path);
    const drivesNow = async () => (await (await get('/api/status')).json()).realDrives;
    await until(async () => (await drivesNow())[0].checked);
    const realDrives = await drivesNow();
    const metrics = await (await get('/metrics')).text();
    await server.close();
    assert.deepEqual([realDrives.length, realDrives[0].names, realDrives[0].state], [1, devices, 'ready']);
    assert.match(metrics, /^tapewire_drive_alert\{device="\/dev\/st0",flag="20".*clean the drive now"\} 1$/m);
    assert.match(metrics, /^tapewire_cartridge_remaining_bytes\{.*\} 66060288$/m);
    assert.equal(trueBlock(), 3);
  },

  async 'the acceptance test passes on an LTO drive as it comes, and keeps what was on the tape'() {
    shell(`quirk logical-blocks; quirk no-residue 2; quirk density 98; tar -cf ${DRIVE} README.md`);
    const lines = await report('/dev/st0', { write: true });
    assert.equal(lines.match(/: ok$/gm)?.length, 6, lines);
    assert.equal(shell('tar -tf /dev/st0'), 'README.md\n');
    assert.match(
      await report(`h:${DRIVE}`, { ...STOCK, write: true }),
      /tell and seek: not available.*\nresult: passed/,
    );
  },

  async 'the acceptance test fails on a drive that spaces wrongly'() {
    quirk('short-spacing');
    assert.match(await report(DRIVE, { write: true }), /\nfilemarks: .*ok\nspacing: FAILED.*\nERR_VERIFY$/s);
  },
};

const WITH_SG = {
  'tell and seek work through the sg node': tellsAndSeeks,
  async 'the health is read through the sg node'() {
    assert.equal((await healthNow()).cartridgeSerial, 'MODEL00000');
  },
};

const WITHOUT_SG = {
  async 'tell, seek and the health name the cure'() {
    quirk('logical-blocks');
    const cure = { code: 'EIO', message: /mt-st -f \/dev\/nst0 stsetoptions scsi2logical.*\/dev\/sg0/ };
    await reading(async (drive) => {
      await assert.rejects(drive.tell(), cure);
      await assert.rejects(drive.operate('seek', 0), cure);
      assert.match((await drive.health()).obstacle, /read and write \/dev\/sg0/);
    });
  },
  'without tell too, a record that the drive will not pass costs one file': passesStuckRecord,
  'a map without tell takes few commands': mapsInFewCommands,
  async 'a map without tell does not count a long file, and puts the head back'() {
    quirk('long-file', 17_000_000);
    quirk('logical-blocks');
    await reading(async (drive) => {
      await drive.operate('fsfm');
      assert.equal((await mapTape(drive))[0].records, null);
      await drive.operate('bsr');
      assert.equal((await drive.read(10240)).length, 10240);
      assert.equal((await drive.read(10240)).length, 0);
    });
  },
};

if (process.argv[2] === 'root') {
  await runChecks(AS_ROOT);
} else {
  await runChecks(WITH_SG);
  chmodSync('/dev/sg0', 0);
  await runChecks(WITHOUT_SG);
  chmodSync('/dev/sg0', 0o600);
}
