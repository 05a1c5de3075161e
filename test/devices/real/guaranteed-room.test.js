import test from 'ava';
import { GuaranteedRoom } from '../../../dist/devices/real/guaranteed-room.js';

const MIB = 2 ** 20;
const LTO_8 = 0x5e;
const LOG_SENSE = 0x4d;
const REFUSED = { data: undefined, sense: { key: 5, code: 0x2000 } };
const answer = (hex) => ({ data: Buffer.from(hex, 'hex'), sense: { key: 0, code: 0 } });
const hexOf = (value, bytes) => value.toString(16).padStart(2 * bytes, '0');

/** The figures are MiB left of a tape of 2,000, and can be changed. One that is undefined is not offered. */
function driveWith(figures) {
  const drive = { ...figures, questions: 0, reasons: [] };
  const askScsi = async ([operation]) => {
    drive.questions++;
    if (drive.sense) return { data: undefined, sense: drive.sense };
    const left = operation === LOG_SENSE ? drive.inLog : drive.inMemory;
    if (left === undefined) return REFUSED;
    if (operation === LOG_SENSE) return answer(`3100001000010004${hexOf(left, 4)}00030004${hexOf(2000, 4)}`);
    return answer(`0000001a0000800008${hexOf(left, 8)}0001800008${hexOf(2000, 8)}`);
  };
  drive.room = new GuaranteedRoom({ askScsi, node: {} }, (reason) => drive.reasons.push(reason));
  drive.sure = async (density = LTO_8) => (await drive.room.bytes(density)) / MIB;
  return drive;
}

test('half of the smaller estimate is believed, less a margin', async (t) => {
  t.is(await driveWith({ inMemory: 1010, inLog: 1500 }).sure(), 500);
  t.is(await driveWith({ inMemory: 1500, inLog: 210 }).sure(), 100);
  t.is(await driveWith({ inMemory: 9 }).sure(), 0);
});

test('the log page of a drive that is not LTO is not believed, and the drive is asked only once', async (t) => {
  const drive = driveWith({ inLog: 1010 });
  t.deepEqual([await drive.sure(0), await drive.sure(0)], [0, 0]);
  t.deepEqual([drive.questions, drive.reasons.length], [2, 1]);
});

test('the drive is asked again when half of the guaranteed room is used', async (t) => {
  const drive = driveWith({ inMemory: 1010 });
  await drive.sure();
  drive.inMemory = 910;
  drive.room.noteWritten(200 * MIB);
  t.is(await drive.sure(), 300);
  drive.room.noteWritten(50 * MIB);
  t.is(await drive.sure(), 450);
});

test('an estimate that never falls does not lead past the end of the tape', async (t) => {
  const drive = driveWith({ inMemory: 1010 });
  let written = 0;
  for (let room = await drive.sure(); room > 0; room = await drive.sure()) {
    drive.room.noteWritten(room * MIB);
    written += room;
  }
  t.true(written > 990 && written <= 1000);
});

test('a medium error in answer to the question is an error, since it may be that of an earlier write', async (t) => {
  await t.throwsAsync(driveWith({ sense: { key: 3, code: 0x0c00 } }).sure(), { code: 'EIO' });
  t.is(await driveWith({ sense: { key: 3, code: 0x1112 } }).sure(), 0);
});
