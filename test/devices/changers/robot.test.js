// What tgt's changer cannot show: other libraries' words, and failures.
import test from 'ava';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cartridgeToLoad, homeSlotFor, listCartridges } from '../../../dist/devices/changers/cartridges.js';
import { numberOfDrive } from '../../../dist/devices/changers/drive-identifiers.js';
import { parseStatus } from '../../../dist/devices/changers/mtx-output.js';
import { Robot } from '../../../dist/devices/changers/robot.js';
import { serveInProcess } from '../../support/in-process.js';
import { tempFile, tempFolder } from '../../support/programs.js';

const STATUS = `  Storage Changer /dev/sg3:2 Drives, 5 Slots ( 1 Import/Export )
Data Transfer Element 0:Full (Unknown Storage Element Loaded):VolumeTag = A00001L9   :AlternateVolumeTag = B
Data Transfer Element 1:Full (Storage Element 1 Loaded)
      Storage Element 1:Empty:VolumeTag=STALE1L9
      Storage Element 2:Full
      Storage Element 3:Full :VolumeTag=TWIN01L9
      Storage Element 4:Full :VolumeTag=TWIN01L9
      Storage Element 5 IMPORT/EXPORT:Empty
`;
const inventory = parseStatus(STATUS);

test('a cartridge without a barcode is named by its slot, and an empty slot has none', (t) => {
  const names = listCartridges(inventory, 0).map(({ name }) => name);
  t.deepEqual(names, ['A00001L9', 'slot-1', 'slot-2', 'TWIN01L9', 'TWIN01L9']);
});

test('two cartridges with one barcode are told apart by their slots', (t) => {
  t.throws(() => cartridgeToLoad('TWIN01L9', listCartridges(inventory, 0)), { message: /two cartridges.*slot-4/ });
  t.like(cartridgeToLoad('slot-4', listCartridges(inventory, 0)), { slot: 4 });
});

test('a cartridge of unknown origin is never put into a mail slot', (t) => {
  const shared = parseStatus(STATUS.replace('1 Loaded)', '1 Loaded):VolumeTag = A00002L9'));
  t.is(homeSlotFor(shared.drives[0], shared), 1);
  const full = parseStatus(STATUS.replace('1:Empty', '1:Full'));
  t.throws(() => homeSlotFor(full.drives[0], full), { message: /no free slot/ });
});

test('an inventory that is cut short is refused', (t) => {
  t.throws(() => parseStatus(STATUS.slice(0, -50)), { message: /not a whole inventory/ });
});

test('a drive is matched only if one identifier is its own', (t) => {
  const identity = { vendor: 'IBM', model: 'ULT3580-TD9', serial: '1068' };
  const whole = (text) => ({ text, isCutShort: false });
  const cut = { text: 'IBM ULT3580-TD9 10', isCutShort: true };
  t.is(numberOfDrive([whole('IBM ULT3580-TD9 10681'), whole('IBM ULT3580-TD9 1068'), cut], identity), 1);
  t.is(numberOfDrive([whole('IBM ULT3580-TD9 1069'), cut], identity), 1);
  t.is(numberOfDrive([cut, cut], identity), undefined);
  t.is(numberOfDrive([whole('HP Ultrium 1069')], identity), undefined);
});

/** A robot whose mtx is this script. */
function scriptedRobot(t, script, changerTimeout) {
  const folder = tempFolder();
  writeFileSync(join(folder, 'mtx'), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  const { PATH } = process.env;
  process.env.PATH = `${folder}:${PATH}`;
  t.teardown(() => Object.assign(process.env, { PATH }));
  return new Robot({ changer: tempFile('sg3', ''), changerTimeout, devices: [] });
}

test.serial('a robot that does not finish is given up, and named', async (t) => {
  const robot = scriptedRobot(t, 'exec sleep 600', 1);
  await t.throwsAsync(robot.move('load', 1, 0), { code: 'ETIMEDOUT', message: /may be stuck/ });
});

test.serial("a robot's sense codes are put into words", async (t) => {
  const sense = ['Sense Key=Hardware Error', 'Additional Sense Code = 15', 'Additional Sense Qualifier = 01'];
  const lines = [...sense.map((line) => `mtx: Request Sense: ${line}`), 'MOVE MEDIUM Failed'];
  const robot = scriptedRobot(t, `echo '${lines.join('\n')}' >&2; exit 1`);
  await t.throwsAsync(robot.move('load', 1, 0), {
    message: /MOVE MEDIUM Failed, Hardware Error 1501: the robot is stuck/,
  });
});

test.serial('a server does not start with a changer that it cannot open, or whose name is wrong', async (t) => {
  scriptedRobot(t, 'exit 1');
  await t.throwsAsync(serveInProcess(t, { changer: join(tempFolder(), 'sg9') }), { message: /sg9 cannot be opened/ });
  await t.throwsAsync(serveInProcess(t, { changer: 'sg3' }), { code: 'ERR_USAGE' });
});
