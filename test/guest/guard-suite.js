// Runs in the guest: a real drive refuses to write over a backup, wherever its head stands.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { verifyBackups } from '../../dist/backup/checking/verify.js';
import { Keyring } from '../../dist/backup/keys/keyring.js';
import { runBackup } from '../../dist/backup/storing/backup.js';
import { tempFolder } from '../support/folders.js';
import { newTape, quirk, runChecks, shell, withDrive } from './checks.js';

const DRIVE = '/dev/nst0';
const QUIET = { changeTape: async () => false, keyring: new Keyring(undefined) };
const REFUSED = { code: 'EACCES', message: /would destroy a Tapewire backup/ };
const NEW = Buffer.alloc(512, 'n');

const writing = (action) => withDrive(DRIVE, { access: 'read-write' }, action);
const writeFile = (records) => shell(`dd if=/dev/zero of=${DRIVE} bs=512 count=${records} status=none`);

async function move(drive, moves) {
  for (const [operation, count] of moves) await drive.operate(operation, count);
}

/** The tape gets a plain file of 3 records, a backup, and its index. */
async function backUp() {
  const folder = tempFolder();
  writeFileSync(join(folder, 'a'), Buffer.alloc(200_000, 'a'));
  const settings = { name: 'p', blockingFactor: 128, format: 'pax', files: [], exclude: [], verify: false };
  const plan = { ...settings, tape: DRIVE, folders: [folder], catalog: tempFolder() };
  writeFile(3);
  await runBackup(plan, { ...QUIET, level: 0 });
  return () => verifyBackups(plan, { all: true }, { ...QUIET, onVerifyProblem: ({ reason }) => assert.fail(reason) });
}

/** The sizes of the tape's files, in records. */
function fileSizes() {
  return writing(async (drive) => {
    const sizes = [];
    await drive.operate('rewind');
    for (;;) {
      let records = 0;
      while ((await drive.read(512)).length > 0) records++;
      if (records === 0) return sizes;
      sizes.push(records);
    }
  });
}

const OVER_A_BACKUP = [
  [['rewind']],
  [['rewind'], ['fsf', 1]],
  [['rewind'], ['fsf', 1], ['fsr', 2]],
  [['eod'], ['bsf', 1]],
  [['eod'], ['bsf', 2], ['bsr', 1]],
  [['seek', 1]],
  [['seek', 6]],
];

/** The moves over two plain files of 80 and 3 records, and the files that a write of one record then leaves. */
const OVER_PLAIN_FILES = [
  [[['rewind'], ['fsr', 2]], [3]],
  [
    [['eod'], ['bsf', 1], ['bsr', 1]],
    [80, 3],
  ],
  [[['eod'], ['bsf', 2], ['bsr', 70]], [11]],
  [[['seek', 5]], [6]],
  [[['seek', 82]], [80, 2]],
];

await runChecks({
  async 'a record or a filemark over a backup is refused, and the head stays'() {
    const verify = await backUp();
    for (const moves of OVER_A_BACKUP) {
      await writing(async (drive) => {
        await move(drive, moves);
        const block = await drive.tell();
        await assert.rejects(drive.write(NEW), REFUSED);
        await assert.rejects(drive.operate('weof'), REFUSED);
        assert.equal(await drive.tell(), block, String(moves));
      });
    }
    await verify();
  },

  async 'a backup is guarded on a drive whose driver has lost count of the files'() {
    quirk('no-residue', 2);
    const verify = await backUp();
    await writing(async (drive) => {
      await move(drive, [['eod'], ['bsf', 2]]);
      assert.equal((await drive.status()).fileNumber, -1);
      await assert.rejects(drive.write(NEW), REFUSED);
    });
    await verify();
  },

  async 'a backup whose first record cannot be read is guarded'() {
    const verify = await backUp();
    quirk('bad-item', 5);
    await writing(async (drive) => {
      await drive.operate('rewind');
      await assert.rejects(drive.write(NEW), { code: 'EACCES', message: /damaged file, which may be a backup/ });
    });
    quirk('bad-item', 0);
    await verify();
  },

  async 'a file can be replaced on a tape that is written up to its early warning'() {
    newTape({ capacity: 8192, reserve: 4096 });
    writeFile(2);
    await writing(async (drive) => {
      while (!(await drive.status()).flags.includes('EOT')) await drive.write(NEW);
      await move(drive, [['rewind'], ['fsf', 1]]);
      await drive.write(NEW);
    });
    assert.deepEqual(await fileSizes(), [2, 1]);
  },

  async 'a write behind a backup, or after an erase, goes through'() {
    const verify = await backUp();
    await writing((drive) => drive.operate('eod').then(() => drive.write(NEW)));
    await verify();
    await writing((drive) => move(drive, [['rewind'], ['erase', 0]]).then(() => drive.write(NEW)));
    assert.deepEqual(await fileSizes(), [1]);
  },

  async 'a write over plain files lands where the head stood'() {
    for (const [moves, sizes] of OVER_PLAIN_FILES) {
      newTape();
      writeFile(80);
      writeFile(3);
      await writing((drive) => move(drive, moves).then(() => drive.write(NEW)));
      assert.deepEqual(await fileSizes(), sizes, String(moves));
    }
  },
});
